// The finished measurements as rows of colour, the newest on top.

import { h, panel, patch } from "./dom.js";
import { axisTitle, Plot } from "./plot.js";
import { Scale } from "./scale.js";

export class WaterfallPanel {
  #empty = h("p.empty");
  #plot;
  element;

  constructor(onMeasurement) {
    this.#plot = new Plot({ click: ({ points }) => onMeasurement(points[0].y) });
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
    this.#plot.show(() => figure(rows, scale, `${identity} ${scale.unit}`));
  }
}

function figure(rows, scale, revision) {
  const timed = rows.every(({ live_s }) => live_s > 0);
  const [{ bin_width: width, bins }] = rows;
  const z = rows.map((row) => row.bins.map((counts) => (counts > 0 ? Math.log10(counts / (timed ? row.live_s : 1)) : null)));
  const decades = Array.from({ length: 25 }, (_, at) => at - 9);
  const name = (decade) => (Math.abs(decade) < 4 ? String(10 ** decade) : `10<sup>${decade}</sup>`);
  const trace = {
    type: "heatmap",
    x: bins.map((_, at) => scale.at(at * width + (width - 1) / 2)),
    y: rows.map(({ seq }) => seq),
    z,
    colorscale: "Viridis",
    colorbar: {
      title: { text: `${timed ? "cps" : "Counts"} per ${width > 1 ? `${width} channels` : "channel"}`, side: "right" },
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
    yaxis: { title: axisTitle("Measurement"), showgrid: false, tickformat: "d", dtick: rows.length < 9 ? 1 : undefined },
  };
  return { data: [trace], layout };
}
