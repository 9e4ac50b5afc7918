// The table of peaks.

import { chip, h, onPick, panel, patch, pickable, table } from "./dom.js";
import { nuclideName } from "./findings.js";
import { counted, figures, plusMinus, words } from "./format.js";
import { peakName } from "./labels.js";

const MARKS = { multiplet: "M", wide: "W", at_bound: "B", poor_fit: "P" };

/** The peak at the same place as `like`, which may come from another readout or measurement. */
export function samePeak(peaks, like) {
  // In widths. By energy where it is known, which holds through a change of gain.
  const distance = (peak) =>
    like.fwhm_kev && peak.energy_kev != null
      ? Math.abs(peak.energy_kev - like.energy_kev) / like.fwhm_kev
      : Math.abs(peak.channel - like.channel) / like.fwhm;
  const near = like ? peaks.filter((peak) => distance(peak) <= 1) : [];
  return near.sort((a, b) => distance(a) - distance(b))[0] ?? null;
}

export class PeakTable {
  #count = h("span.note");
  #body = h("div.scroll");
  element = panel("peaks", "Peaks", this.#count, this.#body);

  constructor(onPeak) {
    onPick(this.#body, (channel) => onPeak(Number(channel)));
  }

  show(spectrum, scale, selected) {
    const peaks = spectrum?.peaks ?? [];
    const nuclides = (spectrum?.nuclides ?? []).map((nuclide) => chip(nuclideName(nuclide), "lit"));
    patch(
      this.#count,
      nuclides.length ? nuclides : peaks.length > 0 && `${counted(peaks.length, "peak")}; pick one to zoom`,
    );
    const empty = spectrum && (spectrum.analysed ? "No peak stands above the noise." : "Not analysed.");
    if (!peaks.length) return patch(this.#body, h("p.empty", {}, empty));
    const slope = (peak) => scale.slope(peak.channel);
    const columns = [
      {
        heading: scale.energy ? "Energy (keV)" : "Channel",
        cell: (peak) => aligned(plusMinus(scale.at(peak.channel), peak.channel_unc * slope(peak))),
        number: true,
      },
      {
        heading: "Nuclide",
        cell: (peak) => peakName(peak) && h("span.clipped", { title: peakName(peak) }, peakName(peak)),
      },
      { heading: "Net counts", cell: (peak) => aligned(plusMinus(peak.area, peak.area_unc)), number: true },
      { heading: `FWHM (${scale.unit})`, cell: (peak) => figures(peak.fwhm * slope(peak)), number: true },
      { heading: "", cell: (peak) => peak.flags.map(mark) },
    ];
    patch(
      this.#body,
      table(columns, peaks, (peak) => pickable(peak.channel, peak === selected)),
    );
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
