// The learned peak shape, against the one that learning began with.

import { facts, h, panel, patch } from "./dom.js";
import { percent } from "./format.js";
import { axisTitle, legend, Plot } from "./plot.js";

export class ShapePanel {
  #facts = h("div.about");
  #empty = h("p.empty");
  #plot = new Plot();
  #shown = [];
  element = panel(
    "shape",
    "Learned peak shape",
    legend([
      ["faint", "At the start"],
      ["counts", "Learned"],
    ]),
    this.#facts,
    h("div.stage", {}, this.#plot.element, this.#empty),
  );

  /** The shape changes along the spectrum: this shows it where `peak` lies. */
  show(shape, peak) {
    const channel = Math.round(peak?.channel ?? shape?.tables[shape.tables.length >> 1]?.channel ?? 0);
    if (shape === this.#shown[0] && Math.abs(channel - this.#shown[1]) < 2) return;
    this.#shown = [shape, channel];
    const learned = shape?.measurements > 0 && shape.tables.length > 0;
    this.element.classList.toggle("blank", !learned);
    patch(this.#empty, !learned && "The shape is learned from finished measurements that have a clear peak.");
    patch(this.#facts, learned && about(shape, channel));
    this.#plot.show(learned ? (colours) => figure(shape, tableAt(shape.tables, channel), colours) : null);
  }
}

function about(shape, channel) {
  const { earlier } = shape;
  const was =
    earlier?.measurements < shape.measurements
      ? ` (${percent(earlier.shape_error, 2)} after ${earlier.measurements})`
      : "";
  return facts([
    ["Measurements", `${shape.measurements}${shape.learning === false ? ", frozen" : ""}`],
    ["Error", shape.shape_error && percent(shape.shape_error, 2) + was],
    ["Settled", percent(shape.settled, 0)],
    ["At channel", String(channel)],
  ]);
}

function tableAt(tables, channel) {
  const above = tables.findIndex((table) => table.channel >= channel);
  if (above <= 0) return tables.at(above).values;
  const [low, high] = [tables[above - 1], tables[above]];
  const share = (channel - low.channel) / (high.channel - low.channel);
  return low.values.map((value, at) => value + share * (high.values[at] - value));
}

function figure({ z, start }, values, colours) {
  const line = (name, y, style) => ({ name, x: z, y, mode: "lines", line: style, hoverinfo: "x+y" });
  // Tails show on a logarithmic axis, and the core in the difference.
  const positive = (curve) => curve.map((value) => Math.max(value, 1e-5));
  const change = values.map((value, at) => 100 * (value - start[at]));
  const data = [
    line("At the start", positive(start), { color: colours.faint, width: 1.5, dash: "dot" }),
    line("Learned", positive(values), { color: colours.counts, width: 2 }),
    {
      ...line("Change", change, { color: colours.counts, width: 1.5 }),
      yaxis: "y2",
      fill: "tozeroy",
      fillcolor: colours.fill,
    },
  ];
  const layout = {
    dragmode: false,
    xaxis: { title: axisTitle("Distance from the centre (FWHM)"), range: [-4, 3], anchor: "y2" },
    yaxis: { title: axisTitle("Height"), type: "log", range: [-3.3, 0.1], dtick: 1, domain: [0.32, 1] },
    yaxis2: { title: axisTitle("Change (%)"), domain: [0, 0.26], zeroline: true, nticks: 4 },
  };
  return { data, layout };
}
