// Keeps the workspace up to date with one device, fetching only what has changed.

import { address, ask, History, Refusal } from "./client.js";
import { h } from "./dom.js";

const FORMATS = ["n42", "spe", "chn", "json", "csv"];
const NOT_ANALYSED = {
  compiling: "The analysis is being compiled, which happens once and takes up to a minute.",
  off: "Analysis is switched off for this device.",
};

export class Follower {
  waitingSince = null; // For a spectrum that has not come.
  #workspace;
  #history;
  #fetched = {}; // What each part was last fetched for.
  #closed = false;

  constructor(workspace, device) {
    this.#workspace = workspace;
    this.name = device.device;
    this.storeId = device.store_id;
    this.#history = new History(this.name);
    workspace.turnTo(this.name, { title: this.name, empty: "Loading…" });
  }

  /** Answers that are still on their way are dropped from now on. */
  close() {
    this.#closed = true;
  }

  loadOlder() {
    this.#history.wanted += History.STEP;
  }

  /** Show measurement `seq`, or with null the newest readout. */
  async updateSpectrum(device, seq) {
    const version = seq
      ? `${seq} ${device.analysis} ${device.analysed_seq >= seq}`
      : `${device.spectrum_tag} ${device.analysis}`;
    if (this.#fetched.spectrum !== version) {
      this.waitingSince ??= Date.now();
      await this.#fetchSpectrum(device, seq);
      this.#fetched.spectrum = version;
    }
    this.waitingSince = null;
  }

  async #fetchSpectrum(device, seq) {
    let [spectrum, empty] = [null, "Waiting for the first readout."];
    try {
      if (seq || device.spectrum_tag) spectrum = await ask(this.#address(seq));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      empty = `Cannot show it: ${error.message}.`;
    }
    if (this.#closed) return;
    this.#workspace.showSpectrum(spectrum, { ...this.#caption(device, seq, spectrum), empty });
  }

  /** The shape and the finished measurements. Says whether there may be more to fetch at once. */
  async updatePast(device) {
    const version = `${device.profile_version} ${device.learning} ${device.analysis}`;
    if (this.#fetched.shape !== version) {
      const shape = await ask(address(this.name, "shape"));
      if (this.#closed) return false;
      this.#fetched.shape = version;
      this.#workspace.showShape(shape);
    }
    const history = this.#history;
    const oldest = history.measurements[0]?.seq;
    if (!(await history.advance(device.last_seq)) || this.#closed) return false;
    const more = !history.complete && history.measurements.length >= history.wanted;
    const tools = more && h("button", { "data-pick": "older" }, "Load older");
    this.#workspace.showMeasurements(history.measurements, {
      tools,
      links: (seq) => this.#links(seq, ["n42", "spe", "csv"]),
    });
    return history.measurements[0]?.seq !== oldest;
  }

  #address(seq) {
    return seq ? address(this.name, "measurements", seq) : address(this.name, "spectrum");
  }

  #links(seq, formats) {
    const link = (format) =>
      h(
        "a",
        { href: `${this.#address(seq)}.${format}`, download: "", title: `Download as .${format}` },
        `.${format}`,
      );
    return h("span.downloads", {}, formats.map(link));
  }

  #caption(device, seq, spectrum) {
    const title = [this.name, seq && `measurement ${seq}`, spectrum?.label].filter(Boolean).join(" · ");
    const back = seq && h("a.button", { href: `#${this.name}` }, "Back to live");
    const refitted = seq && spectrum?.model && spectrum.profile_version !== device.profile_version;
    const notes = [
      !spectrum?.model && NOT_ANALYSED[device.analysis],
      refitted && "The peaks are as published; the curves are fitted with the present profile.",
    ];
    return { title, actions: [spectrum && this.#links(seq, FORMATS), back], notes: notes.filter(Boolean) };
  }
}
