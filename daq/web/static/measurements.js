// The list of finished measurements.

import { chip, h, onPick, panel, patch, pickable, table } from "./dom.js";
import { figures, localTime, seconds, words } from "./format.js";

export class MeasurementList {
  #tools = h("div.actions");
  #body = h("div.scroll");
  element = panel("measurements", "Measurements", this.#tools, this.#body);

  constructor(onMeasurement) {
    onPick(this.#body, (seq) => onMeasurement(Number(seq)));
  }

  /** `links(seq)` gives what stands at the end of a row. */
  show(measurements, current, { links = () => null, tools = null } = {}) {
    patch(this.#tools, tools);
    if (!measurements.length) return patch(this.#body, h("p.empty", {}, "No measurement has finished yet."));
    const columns = [
      { heading: "No.", cell: (row) => String(row.seq), number: true },
      { heading: "Started", cell: (row) => localTime(row.started) },
      { heading: "Sample", cell: (row) => row.label && h("span.clipped", { title: row.label }, row.label) },
      { heading: "Live", cell: (row) => seconds(row.live_s), number: true },
      { heading: "Counts", cell: (row) => figures(row.total_counts, 1), number: true },
      { heading: "Peaks", cell: (row) => row.analysed && String(row.peaks.length), number: true },
      { heading: "", cell: (row) => links(row.seq) },
      { heading: "Flags", cell: (row) => row.flags.map((flag) => chip(words(flag), "warn")) },
    ];
    const rows = [...measurements].reverse();
    patch(
      this.#body,
      table(columns, rows, (row) => pickable(row.seq, row.seq === current)),
    );
  }
}
