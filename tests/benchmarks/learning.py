"""Does what is learned from other samples help with a new one? On the real spectra of `../shared`.

An analyzer learns from the other spectra of a detector, and is held against one with no profile.
"""

import json
from collections import defaultdict
from pathlib import Path

import numpy as np

from daq.formats import read
from online import Analyzer
from online.numerics.solver import deviance

CORPUS = Path(__file__).resolve().parents[3] / "shared" / "corpus"
ROUNDS, KEPT = 3, 0.97


def detectors():
    found = defaultdict(list)
    for folder in ("scint", "lab"):
        for label in json.loads((CORPUS / folder / "manifest.json").read_text("utf-8"))["files"]:
            if label["kind"] == "measured":
                counts = read(CORPUS / folder / label["file"])[label.get("spectrum", 1) - 1].counts
                found[label["group"], counts.size].append((label["file"], np.maximum(counts, 0)))
    return [spectra for spectra in found.values() if len(spectra) > 2]


def held_out(spectra, at):
    """The deviance under the clear peaks with the profile and without, and whether the profile was used."""
    analyzer, counts = Analyzer(), spectra[at][1]
    for _, other in (spectra[at + 1 :] + spectra[:at])[:6]:
        analyzer.learn(other)
    taught, alone = analyzer.analyze(counts), Analyzer().analyze(counts)
    under = np.zeros(counts.size, bool)
    for peak in alone.peaks:
        if peak.area > 8 * peak.area_unc:
            under[max(int(peak.channel - 2 * peak.fwhm), 0) : int(peak.channel + 2 * peak.fwhm) + 1] = True
    after, before = (deviance(counts, np.maximum(one.model, 1e-3))[under].sum() for one in (taught, alone))
    return after, before, "profile_set_aside" not in taught.flags


def main():
    """Near ties flip with any small change, so each spectrum is tried under other orders and other noise."""
    rows = []
    for seed in range(1, ROUNDS + 1):
        rng = np.random.default_rng(seed)
        for spectra in detectors():
            spectra = [(name, rng.binomial(np.rint(counts).astype(int), KEPT)) for name, counts in spectra]
            spectra = [spectra[at] for at in rng.permutation(len(spectra))]
            for at, (name, _) in enumerate(spectra):
                rows.append(row := held_out(spectra, at))
                if row[0] > 1.5 * row[1] + 30:
                    print(f"{name}: deviance {row[0]:.0f} with the profile, {row[1]:.0f} without")
    after, before, used = np.array(rows).T
    print(
        f"{len(rows)} trials: clearly worse {np.sum(after > 1.5 * before + 30)}, "
        f"clearly better {np.sum(before > 1.5 * after + 30)}, profile set aside {np.sum(used == 0)}"
    )


if __name__ == "__main__":
    main()
