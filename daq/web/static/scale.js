// The horizontal axis, in channels or keV, and curves thinned to what a screen can show.

export class Scale {
  /** Falls back to channels where the calibration is missing or does not rise throughout. */
  constructor(calibration, channels, wantEnergy = true) {
    this.terms = calibration ?? [0, 1];
    this.channels = channels;
    const samples = Array.from({ length: 65 }, (_, at) => (at * channels) / 64);
    this.calibrated = Boolean(calibration) && samples.every((channel) => this.slope(channel) > 0);
    this.energy = this.calibrated && wantEnergy;
    if (!this.energy) this.terms = [0, 1];
    this.unit = this.energy ? "keV" : "ch";
    this.title = this.energy ? "Energy (keV)" : "Channel";
  }

  at(channel) {
    return this.terms.reduceRight((sum, term) => sum * channel + term, 0);
  }

  slope(channel) {
    return this.at(channel + 0.5) - this.at(channel - 0.5);
  }

  /** The inverse of `at`, carried on in a straight line beyond the spectrum's ends. */
  channel(x) {
    let [low, high] = [0, this.channels];
    while (high - low > 1) {
      const middle = (low + high) / 2;
      if (this.at(middle) < x) low = middle;
      else high = middle;
    }
    return low + ((high - low) * (x - this.at(low))) / (this.at(high) - this.at(low));
  }
}

/** The channels to draw. Where several share a pixel their extremes stand for them, so no peak is lost. */
export function thinned(valueAt, first, last, perPixel) {
  const kept = [];
  const step = Math.max(1, Math.floor(perPixel));
  for (let start = first - (first % step); start <= last; start += step) {
    let [lowest, highest] = [start, start];
    for (let channel = start + 1; channel <= Math.min(start + step - 1, last); channel++) {
      if (valueAt(channel) < valueAt(lowest)) lowest = channel;
      if (valueAt(channel) > valueAt(highest)) highest = channel;
    }
    kept.push(...new Set([Math.min(lowest, highest), Math.max(lowest, highest)]));
  }
  return kept;
}
