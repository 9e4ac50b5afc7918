// The figure of one spectrum: counts, fit, background and labelled peaks, over the residuals.

import { placedRegions } from "./findings.js";
import { plusMinus } from "./format.js";
import { labels, peakName } from "./labels.js";
import { axisTitle, literal } from "./plot.js";
import { thinned } from "./scale.js";

const MARGIN = { l: 72, r: 14, t: 8, b: 42 };
const LABEL_ROOM = 38; // Pixels above the highest peak.
const EMPTY = 0.5; // Where a logarithmic axis ends if a channel has no counts.

/** `view` is {scale, range (in channels), log, fit, compensated, selected}. */
export function spectrumFigure(spectrum, view, colours, size) {
  const { scale, range } = view;
  const fitted = Boolean(view.fit && spectrum.model);
  const domain = [fitted ? 0.22 : 0, 1];
  const area = {
    width: size.width - MARGIN.l - MARGIN.r,
    height: (size.height - MARGIN.t - MARGIN.b) * (1 - domain[0]),
  };
  const compensated = view.compensated && spectrum.compensated;
  const vertical = verticalAxis([spectrum.counts, compensated].filter(Boolean), view, area);
  const curve = curves(spectrum, view, area);
  const floored = (values) => (channel) =>
    view.log ? Math.max(values[channel], vertical.floor) : values[channel];

  const data = [curve("Counts", floored(spectrum.counts), colours.counts, spectrum.counts)];
  Object.assign(data[0], { fill: "tozeroy", fillcolor: colours.fill });
  if (compensated) data.push(curve("Compensated", floored(compensated), colours.extra, compensated));
  if (fitted) {
    const { counts, model, background } = spectrum;
    const residual = (channel) => (counts[channel] - model[channel]) / Math.sqrt(Math.max(model[channel], 1));
    data.push(
      curve("Fit", floored(model), colours.fit),
      curve("Background", floored(background), colours.base),
      {
        ...curve("Residuals", residual, colours.counts, counts),
        yaxis: "y2",
        hovertemplate: "%{y:.1f} σ<extra></extra>",
      },
    );
  }
  const tips = peakTips(spectrum, [spectrum.counts, compensated].filter(Boolean), view, vertical, area);
  data.push(peakMarks(tips, scale, colours));
  const layout = {
    margin: MARGIN,
    dragmode: view.dragmode,
    xaxis: {
      title: axisTitle(scale.title),
      range: range.map((end) => scale.at(end)),
      anchor: fitted ? "y2" : "y",
      automargin: false,
    },
    yaxis: {
      ...vertical.axis,
      title: axisTitle("Counts per channel"),
      domain,
      fixedrange: true,
      automargin: false,
    },
    annotations: labels(tips, scale, area, view.selected, colours),
    shapes: placedRegions(spectrum).map((region) => regionBand(region, scale, colours)),
  };
  if (fitted) addResidualAxis(layout, data.at(-2), colours);
  return { data, layout };
}

/** A function that makes traces. Given `histogram`, the true counts, it draws steps and answers the pointer. */
function curves(spectrum, { scale, range: [low, high] }, area) {
  // Half a screen more on each side, to be seen while the axis is dragged.
  const first = Math.max(0, Math.floor(low - (high - low) / 2));
  const last = Math.min(spectrum.counts.length - 1, Math.ceil(high + (high - low) / 2));
  const perPixel = (high - low) / area.width;
  return (name, valueAt, color, histogram = null) => {
    const channels = thinned(valueAt, first, last, perPixel);
    const place = scale.energy ? "%{x:.2f} keV, channel %{customdata[0]}" : "Channel %{x}";
    const hover = histogram && {
      customdata: channels.map((channel) => [channel, histogram[channel]]),
      hovertemplate: `${place}<br>%{customdata[1]:,} counts<extra></extra>`,
    };
    const shape = perPixel > 0.3 ? "linear" : histogram ? "hvh" : "spline";
    return {
      name,
      mode: "lines",
      x: channels.map((channel) => scale.at(channel)),
      y: channels.map(valueAt),
      line: { color, width: histogram ? 1 : perPixel > 2 ? 1.2 : 1.6, shape },
      opacity: histogram && perPixel > 2 ? 0.7 : 1, // Dense counts would drown the curves over them.
      ...(hover || { hoverinfo: "skip" }),
    };
  };
}

/** Fits what is in view, as on an analyzer's own screen. */
function verticalAxis(histograms, { range: [low, high], log }, area) {
  let [least, most] = [Infinity, 1];
  for (const values of histograms) {
    for (const value of values.slice(Math.max(0, Math.ceil(low)), Math.floor(high) + 1)) {
      [least, most] = [Math.min(least, value), Math.max(most, value)];
    }
  }
  const place = log ? (value) => Math.log10(Math.max(value, EMPTY)) : (value) => value;
  const bottom = log ? place(0.7 * Math.min(least, most)) : Math.min(0, least);
  const top = bottom + (place(log ? Math.max(most, 5) : most) - bottom) / (1 - LABEL_ROOM / area.height);
  const ticks =
    log && top - bottom > 2.3 ? { dtick: 1 } : log && top - bottom > 0.7 ? { dtick: "D2" } : { nticks: 7 };
  return {
    axis: {
      type: log ? "log" : "linear",
      range: [bottom, top],
      minorloglabels: "complete",
      minexponent: 3,
      ...ticks,
    },
    floor: 0.9 * EMPTY,
    share: (value) => (place(value) - bottom) / (top - bottom),
  };
}

function peakTips(spectrum, histograms, { scale, range: [low, high] }, vertical, area) {
  const [left, right] = [scale.at(low), scale.at(high)];
  return spectrum.peaks
    .filter((peak) => peak.channel >= low && peak.channel <= high)
    .map((peak) => {
      const reach = Math.max(1, peak.fwhm / 3);
      const around = [Math.max(0, Math.round(peak.channel - reach)), Math.round(peak.channel + reach) + 1];
      const y = Math.max(EMPTY, ...histograms.flatMap((values) => values.slice(...around)));
      const x = scale.at(peak.channel);
      return {
        peak,
        x,
        y,
        across: (area.width * (x - left)) / (right - left),
        up: area.height * vertical.share(y),
      };
    });
}

function peakMarks(tips, scale, colours) {
  const describe = ({ peak, x }) => {
    const place = `${plusMinus(x, peak.channel_unc * scale.slope(peak.channel))} ${scale.unit}`;
    const texts = [peakName(peak), place, `${plusMinus(peak.area, peak.area_unc)} net counts`];
    return texts.filter(Boolean).map(literal).join("<br>");
  };
  return {
    name: "Peaks",
    mode: "markers",
    x: tips.map((tip) => tip.x),
    y: tips.map((tip) => tip.y),
    customdata: tips.map((tip) => tip.peak.channel),
    hovertext: tips.map(describe),
    hoverinfo: "text",
    marker: { size: 4, color: colours.fit },
  };
}

function regionBand({ first_channel: first, last_channel: last }, scale, colours) {
  const place = { x0: scale.at(first - 0.5), x1: scale.at(last + 0.5), yref: "y domain", y0: 0, y1: 1 };
  return { ...place, type: "rect", layer: "below", fillcolor: colours.band, line: { width: 0 } };
}

function addResidualAxis(layout, residuals, colours) {
  const [left, right] = layout.xaxis.range;
  const seen = residuals.y.filter((_, at) => residuals.x[at] >= left && residuals.x[at] <= right);
  // A few wild channels may run off the axis, which goes in steps so as not to twitch with every readout.
  const sizes = seen.map(Math.abs).sort((a, b) => b - a);
  const worst = sizes[Math.floor(sizes.length / 50)] ?? 0;
  const reach = [5, 10, 20, 50].find((step) => step >= worst) ?? 10 ** Math.ceil(Math.log10(worst));
  layout.yaxis2 = {
    title: axisTitle("Resid. (σ)"),
    domain: [0, 0.18],
    range: [-reach, reach],
    tickvals: [-0.6 * reach, 0, 0.6 * reach],
    fixedrange: true,
    automargin: false,
    showgrid: false,
    zeroline: true,
  };
  const band = { xref: "paper", x0: 0, x1: 1, yref: "y2", y0: -2, y1: 2 };
  layout.shapes.push({ ...band, type: "rect", layer: "below", fillcolor: colours.band, line: { width: 0 } });
}
