// The table of peaks.

import { h, onPick, panel, patch, pickable, table } from "./dom.js";
import { counted, figures, plusMinus, words } from "./format.js";
import { peakName } from "./labels.js";

const MARKS = { multiplet: "M", wide: "W", at_bound: "B", poor_fit: "P" };

/** The peak at the same place as `like`, which may come from another readout or measurement. */
export function samePeak(peaks, like) {
  const distance = (peak) => Math.abs(peak.channel - like.channel);
  const near = like ? peaks.filter((peak) => distance(peak) <= like.fwhm) : [];
  return near.sort((a, b) => distance(a) - distance(b))[0] ?? null;
}

export class PeakTable {
  #count = h("span.note");
  #body = h("div.scroll");
  element = panel("peaks", "Peaks", this.#count, this.#body);

  constructor(onPeak) {
    onPick(this.#body, (channel) => onPeak(Number(channel)));
  }

  show(peaks, scale, selected, empty) {
    patch(this.#count, peaks.length > 0 && `${counted(peaks.length, "peak")}; pick one to zoom`);
    if (!peaks.length) return patch(this.#body, h("p.empty", {}, empty));
    const slope = (peak) => scale.slope(peak.channel);
    const columns = [
      {
        heading: scale.energy ? "Energy (keV)" : "Channel",
        cell: (peak) => aligned(plusMinus(scale.at(peak.channel), peak.channel_unc * slope(peak))),
        number: true,
      },
      { heading: "Nuclide", cell: peakName },
      { heading: "Net counts", cell: (peak) => aligned(plusMinus(peak.area, peak.area_unc)), number: true },
      { heading: "FWHM", cell: (peak) => figures(peak.fwhm * slope(peak)), number: true },
      { heading: "", cell: (peak) => peak.flags.map(mark) },
    ];
    patch(this.#body, table(columns, peaks, (peak) => pickable(peak.channel, peak === selected)));
  }

  /** Scroll the table, and not the page, to the selected peak. */
  reveal() {
    const [row, frame] = [this.#body.querySelector("[aria-current]"), this.#body];
    const top = row ? row.getBoundingClientRect().top - frame.getBoundingClientRect().top : null;
    if (row && (top < row.offsetHeight || top > frame.clientHeight - row.offsetHeight)) {
      frame.scrollTop += top - frame.clientHeight / 2;
    }
  }
}

function aligned(text) {
  const [value, uncertainty] = text.split(" ± ");
  return [value, h("span.uncertainty", {}, uncertainty && ` ± ${uncertainty}`)];
}

function mark(flag) {
  return h("abbr", { title: words(flag) }, MARKS[flag] ?? words(flag));
}
