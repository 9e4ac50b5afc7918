// From measurement to measurement: the total rate, and one peak's rate, position and width.

import { h, panel, patch } from "./dom.js";
import { localTime } from "./format.js";
import { peakName } from "./labels.js";
import { samePeak } from "./peaks.js";
import { axisTitle, Plot } from "./plot.js";
import { Scale } from "./scale.js";

export class TrendsPanel {
  #subject = h("span.note");
  #empty = h("p.empty");
  #plot;
  element;

  constructor(onMeasurement) {
    this.#plot = new Plot({ click: ({ points }) => onMeasurement(points[0].customdata) });
    this.element = panel(
      "trends",
      "Trends",
      this.#subject,
      h("div.stage", {}, this.#plot.element, this.#empty),
    );
  }

  /** `measurements` are oldest first. `peak` was picked in number `seq`, or else in the running one. */
  show(measurements, peak, seq, identity) {
    const enough = measurements.length > 1;
    this.element.classList.toggle("blank", !enough);
    patch(this.#empty, !enough && "Trends begin with the second finished measurement.");
    patch(this.#subject, enough && peak && subject(peak));
    if (!enough) return this.#plot.show(null);
    const revision = `${identity} ${Math.round(peak?.channel / peak?.fwhm)}`;
    this.#plot.show((colours) => figure(measurements, followed(measurements, peak, seq), revision, colours));
  }
}

function subject(peak) {
  const place =
    peak.energy_kev == null ? `channel ${peak.channel.toFixed(0)}` : `${peak.energy_kev.toFixed(1)} keV`;
  return `${peakName(peak) || "Peak"} at ${place}; pick another in the table`;
}

/** The peak in each measurement, or null. Going step by step keeps hold of one that drifts. */
function followed(measurements, peak, seq) {
  const found = measurements.map(() => null);
  const picked = measurements.findIndex((measurement) => measurement.seq === seq);
  for (const step of [-1, 1]) {
    let like = peak;
    for (let at = picked < 0 ? measurements.length - 1 : picked; measurements[at]; at += step) {
      found[at] = samePeak(measurements[at].peaks, like);
      like = found[at] ?? like;
    }
  }
  return found;
}

function series(measurements, peaks) {
  const timed = measurements.some(({ live_s }) => live_s > 0);
  const rate = (counts, { live_s }) => (!timed ? counts : live_s > 0 ? counts / live_s : null);
  const unit = timed ? "cps" : "counts";
  const scales = measurements.map((one) => new Scale(one.calibration_kev, one.channels));
  const inEnergy = scales.every((scale, at) => scale.energy || !peaks[at]);
  const total = measurements.map((one) => [
    rate(one.total_counts, one),
    rate(Math.sqrt(one.total_counts), one),
  ]);
  const rows = [[`Total (${unit})`, total]];
  const ofPeak = (value) =>
    peaks.map((peak, at) => (peak ? value(peak, measurements[at], scales[at]) : [null]));
  if (peaks.some(Boolean)) {
    rows.push(
      [`Peak (${unit})`, ofPeak((peak, one) => [rate(peak.area, one), rate(peak.area_unc, one)])],
      // In channels, since a calibration that follows the drift would hide it.
      ["Position (ch)", ofPeak((peak) => [peak.channel, peak.channel_unc])],
      [
        `FWHM (${inEnergy ? "keV" : "ch"})`,
        ofPeak((peak, _, scale) => [peak.fwhm * (inEnergy ? scale.slope(peak.channel) : 1)]),
      ],
    );
  }
  return rows;
}

function figure(measurements, peaks, revision, colours) {
  const times = measurements.map(({ started }) => localTime(started, 23));
  const dated = times.every((time, at) => time && (at === 0 || time > times[at - 1]));
  const seqs = measurements.map(({ seq }) => seq);
  const rows = series(measurements, peaks);
  const axisOf = (at) => (at ? at + 1 : "");
  const xaxis = dated ? { type: "date" } : { type: "linear", title: axisTitle("Number"), tickformat: "d" };
  const layout = { uirevision: revision, xaxis: { ...xaxis, anchor: `y${axisOf(rows.length - 1)}` } };
  const data = rows.map(([name, points], at) => {
    const top = 1 - at / rows.length;
    layout[`yaxis${axisOf(at)}`] = {
      title: { ...axisTitle(name), font: { size: 11 } },
      domain: [top - 0.84 / rows.length, top],
      fixedrange: true,
      nticks: 4,
      exponentformat: "none",
    };
    const color = at ? colours.fit : colours.counts;
    return {
      name,
      x: dated ? times : seqs,
      y: points.map(([value]) => value),
      error_y: { array: points.map(([, error]) => error ?? 0), color, thickness: 0.7, width: 0 },
      yaxis: `y${axisOf(at)}`,
      customdata: seqs,
      mode: "lines+markers",
      line: { color, width: 1 },
      marker: { size: seqs.length > 80 ? 3 : 5 },
      hovertemplate: "No. %{customdata}: %{y:.6~g}<extra></extra>",
    };
  });
  return { data, layout };
}
