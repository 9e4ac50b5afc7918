// The finished measurements as rows of colour, the newest on top.

import { h, panel, patch } from "./dom.js";
import { axisTitle, Plot } from "./plot.js";
import { Scale } from "./scale.js";

const MARGINS = { width: 150, height: 60 }; // About what the axes and the colour bar take, in pixels.

export class WaterfallPanel {
  #empty = h("p.empty");
  #plot;
  element;

  constructor(onMeasurement) {
    this.#plot = new Plot({
      click: ({ points }) => onMeasurement(points[0].y),
      relayout: () => this.#plot.redraw(),
    });
    this.element = panel("waterfall", "Waterfall", null, h("div.stage", {}, this.#plot.element, this.#empty));
  }

  /** Of `measurements`, oldest first, this shows those with the same channels as `like`. */
  show(measurements, like, wantEnergy, identity) {
    const rows = measurements.filter(({ channels }) => channels === like.channels);
    const enough = rows.length > 1;
    this.element.classList.toggle("blank", !enough);
    patch(this.#empty, !enough && "The waterfall needs two finished measurements with the same channels.");
    if (!enough) return this.#plot.show(null);
    const scale = new Scale(like.calibration_kev, like.channels, wantEnergy);
    const revision = `${identity} ${scale.unit}`;
    this.#plot.show((_, { width, height }) => {
      // Cells smaller than a pixel would be skipped, and narrow peaks and short events with them.
      const [channels, count] = this.#inView(scale, revision, rows.length);
      const across = Math.ceil(channels / like.bin_width / (width - MARGINS.width));
      const up = Math.ceil(count / (height - MARGINS.height));
      return figure(stacked(rows, Math.max(1, up)), Math.max(1, across), scale, revision);
    });
  }

  /** How many channels and how many rows. */
  #inView(scale, revision, rows) {
    const { xaxis, yaxis, uirevision } = this.#plot.element.layout ?? {};
    if (uirevision !== revision) return [scale.channels, rows];
    return [
      xaxis.autorange ? scale.channels : scale.channel(xaxis.range[1]) - scale.channel(xaxis.range[0]),
      yaxis.autorange ? rows : Math.min(rows, yaxis.range[1] - yaxis.range[0]),
    ];
  }
}

/** Every `factor` rows summed into one. */
function stacked(rows, factor) {
  return Array.from({ length: Math.ceil(rows.length / factor) }, (_, at) => {
    const group = rows.slice(at * factor, (at + 1) * factor);
    const sum = (value) => group.reduce((total, row) => total + value(row), 0);
    return {
      ...group[group.length >> 1],
      live_s: group.every((row) => row.live_s > 0) ? sum((row) => row.live_s) : null,
      bins: group[0].bins.map((_, bin) => sum((row) => row.bins[bin])),
    };
  });
}

function merged(bins, factor) {
  const sums = Array(Math.ceil(bins.length / factor)).fill(0);
  bins.forEach((counts, at) => (sums[Math.floor(at / factor)] += counts));
  return sums;
}

function figure(rows, factor, scale, revision) {
  const timed = rows.every(({ live_s }) => live_s > 0);
  const width = factor * rows[0].bin_width;
  const level = (counts, row) => (counts > 0 ? Math.log10(counts / (timed ? row.live_s : 1)) : null);
  const z = rows.map((row) => merged(row.bins, factor).map((counts) => level(counts, row)));
  const decades = Array.from({ length: 25 }, (_, at) => at - 9);
  const name = (decade) => (Math.abs(decade) < 4 ? String(10 ** decade) : `10<sup>${decade}</sup>`);
  const trace = {
    type: "heatmap",
    x: z[0].map((_, at) => scale.at(at * width + (width - 1) / 2)),
    y: rows.map(({ seq }) => seq),
    z,
    colorscale: "Viridis",
    colorbar: {
      title: {
        text: `${timed ? "cps" : "Counts"} per ${width > 1 ? `${width} channels` : "channel"}`,
        side: "right",
        font: { size: 12 },
      },
      tickvals: decades,
      ticktext: decades.map(name),
      thickness: 10,
      outlinewidth: 0,
      xpad: 4,
      ypad: 0,
    },
    hovertemplate: `No. %{y}, %{x:.1f} ${scale.unit}<extra></extra>`,
  };
  const layout = {
    uirevision: revision,
    plot_bgcolor: "#30023d", // A little darker than the lowest colour, for channels with no counts.
    xaxis: { title: axisTitle(scale.title), showgrid: false },
    yaxis: {
      title: axisTitle("Measurement"),
      showgrid: false,
      tickformat: "d",
      dtick: rows.length < 9 ? 1 : undefined,
    },
  };
  return { data: [trace], layout };
}
