// The panels about one detector, joined up. The live page and the report both fill it.

import { Findings, withDoubts } from "./findings.js";
import { h } from "./dom.js";
import { MeasurementList } from "./measurements.js";
import { PeakTable, samePeak } from "./peaks.js";
import { ShapePanel } from "./shape.js";
import { SpectrumPanel } from "./spectrum.js";
import { TrendsPanel } from "./trends.js";
import { WaterfallPanel } from "./waterfall.js";

const ZOOM_FWHM = 7;

export class Workspace {
  #state = { identity: null, spectrum: null, caption: {}, measurements: [], extras: {}, shape: null };
  #picked = null; // {peak, seq}
  #clearest = null;
  #remembered = new Map(); // The zoom and the picked peak, by identity.

  constructor(onMeasurement) {
    const pick = (channel) => this.#pick(channel);
    const open = (seq) => {
      onMeasurement(seq);
      this.#revealSpectrum();
    };
    this.spectrum = new SpectrumPanel(pick, () => this.#showAll());
    this.peaks = new PeakTable(pick);
    this.findings = new Findings((range) => this.#zoom(range));
    this.shape = new ShapePanel();
    this.trends = new TrendsPanel(open);
    this.waterfall = new WaterfallPanel(open);
    this.list = new MeasurementList(open);
    this.past = h(
      "div.pair",
      {},
      [this.trends, this.shape, this.waterfall, this.list].map((one) => one.element),
    );
    const present = h("div.present", {}, this.spectrum.element, this.peaks.element);
    this.element = h("div.workspace", {}, present, this.findings.element, this.past);
  }

  /** Turn to another detector, with nothing to show yet. */
  turnTo(identity, caption) {
    this.#remembered.set(this.#state.identity, [this.spectrum.range, this.#picked]);
    [this.spectrum.range, this.#picked] = this.#remembered.get(identity) ?? [null, null];
    this.#clearest = null;
    this.#state = { identity, spectrum: null, caption, measurements: [], extras: {}, shape: null };
    this.#showAll();
  }

  showSpectrum(spectrum, caption) {
    const other = spectrum?.seq !== this.#state.spectrum?.seq;
    Object.assign(this.#state, { spectrum: spectrum && withDoubts(spectrum), caption });
    this.#showPresent();
    if (other) this.#showPast();
  }

  /** Oldest first. `extras` go to the list. */
  showMeasurements(measurements, extras = {}) {
    Object.assign(this.#state, { measurements, extras });
    this.#showPast();
  }

  showShape(shape) {
    this.#state.shape = shape;
    this.shape.show(shape, this.#subject()?.peak);
  }

  #pick(channel) {
    const { peaks, seq } = this.#state.spectrum;
    // An update may have moved the peak since it was drawn.
    const peak = samePeak(peaks, { channel, fwhm: this.#state.spectrum.counts.length });
    if (!peak) return;
    this.#picked = { peak, seq };
    this.#showAll();
    const reach = Math.min(
      ZOOM_FWHM * peak.fwhm,
      Math.max(3 * peak.fwhm, this.#state.spectrum.counts.length / 12),
    );
    this.#zoom([peak.channel - reach, peak.channel + reach]);
    this.peaks.reveal();
  }

  #zoom(range) {
    this.spectrum.zoom(range);
    this.#revealSpectrum();
  }

  #revealSpectrum() {
    this.spectrum.element.scrollIntoView({ block: "nearest" });
  }

  /** The peak that the trends and the shape are about: the picked one, or else the clearest. */
  #subject() {
    if (this.#picked) return this.#picked;
    const { measurements, spectrum } = this.#state;
    const source = spectrum?.seq ? spectrum : measurements.findLast(({ peaks }) => peaks.length);
    if (!source?.peaks.length) return null;
    const [best] = [...source.peaks].sort((a, b) => b.significance - a.significance);
    // Two about as clear must not take turns.
    const former = samePeak(source.peaks, this.#clearest);
    this.#clearest = former?.significance > best.significance / 2 ? former : best;
    return { peak: this.#clearest, seq: source.seq };
  }

  #showAll() {
    this.#showPresent();
    this.#showPast();
  }

  #showPresent() {
    const { spectrum, caption } = this.#state;
    const selected = spectrum && samePeak(spectrum.peaks, this.#picked?.peak);
    // Stay with a peak that drifts for as long as the page is open.
    if (selected && !spectrum.seq && selected.id === this.#picked.peak.id)
      this.#picked = { peak: selected, seq: null };
    this.spectrum.show(spectrum, selected, caption);
    this.peaks.show(spectrum, spectrum && this.spectrum.scale, selected);
    this.findings.show(spectrum);
  }

  #showPast() {
    const { identity, spectrum, measurements, extras, shape } = this.#state;
    const subject = this.#subject();
    const like = measurements.find(({ seq }) => seq === spectrum?.seq) ?? measurements.at(-1);
    this.trends.show(measurements, subject?.peak, subject?.seq, identity);
    this.waterfall.show(measurements, like, this.spectrum.options.energy, identity);
    this.list.show(measurements, spectrum?.seq, extras);
    this.shape.show(shape, subject?.peak);
  }
}
