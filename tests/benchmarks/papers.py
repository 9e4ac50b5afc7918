"""Print the figures of docs/papers.md: `python -m tests.benchmarks.papers [PART...]`."""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.stats import kstest

from daq.formats import read
from firmware_sim import draw
from online.methods import matrix
from online.methods.comparison import compare
from online.methods.decay import fit_decay
from online.methods.fourier import periodicities
from tests.support import methods

SPECTRA = Path(__file__).resolve().parents[3] / "shared" / "spectra"


def show(label, *values):
    print(f"  {label}:", *(np.array2string(np.asarray(v), precision=4) for v in values), flush=True)


def pulls(label, values):
    show(f"{label}, mean and scatter of the pulls", np.mean(values, axis=0), np.std(values, axis=0))


def has_spectra():
    if not SPECTRA.is_dir():
        print("  (no real spectra in ../shared/spectra)")
    return SPECTRA.is_dir()


def shapes():
    for name in methods.REAL_SINGLETS if has_spectra() else ():
        errors = methods.shape_errors(SPECTRA, name)
        print(f"  {name}:", ", ".join(f"{shape} {error:.2%}" for shape, error in errors.items()))


def narrowing():
    for height in (1e3, 1e4, 1e5, 1e6):
        results = [methods.lorentz_pair(height, seed) for seed in range(100)]
        tops = [top for _, result in results if len(top := methods.maxima(result.values)) == 2]
        error = np.sqrt(np.mean((np.array(tops) - [505, 515]) ** 2)) / 20 if tops else np.nan
        lost = max(abs(result.values.sum() / counts.sum() - 1) for counts, result in results)
        show(
            f"height {height:g}: parted of 100, rms error / FWHM, area lost, stabiliser",
            len(tops),
            error,
            lost,
            results[0][1].stabiliser,
        )


def epos():
    for draws in (15, 30, 100):
        errors, misfit = methods.epos_experiment(draws)
        within = np.mean(errors.max(axis=1) < 1e-3)
        print(f"  {draws} draws: median errors", *(f"{e:.1e}" for e in np.median(errors, axis=0)), end="")
        print(f", misfit {np.median(misfit):.2g}, all under 1e-3 in {within:.0%}")
    for height, background in ((100, 100), (1e3, 100), (1e3, 1e4), (1e4, 1e3), (1e5, 1e3)):
        show(
            f"formulas / scatter, {height:g} on {background:g}",
            methods.epos_formulas_over_scatter(height, background, 400),
        )


def mixtures():
    random, mean = np.random.default_rng(0), draw("nai", "eu152", 1e5).expected
    chances = np.array([compare(random.poisson(mean), random.poisson(mean)).p_value for _ in range(2000)])
    show(
        "2000 replicates: share below 0.05 and 0.01, KS p",
        np.mean(chances < 0.05),
        np.mean(chances < 0.01),
        kstest(chances, "uniform").pvalue,
    )
    if has_spectra():
        counts = {n: read(SPECTRA / f"iaea1976/g{n}.chn")[0].counts for n in (1200, 1300, 1301, 1302)}
        for pair in ((1300, 1301), (1300, 1302), (1301, 1302), (1300, 1200)):
            show(f"p of {pair}", compare(*(counts[n] for n in pair)).p_value)
        pulls("60 real mixtures (two amounts, stretch)", methods.real_mixture_pulls(SPECTRA, 60))


def decay():
    random, start, found = np.random.default_rng(0), np.arange(40) * 30.0, []
    for truth in ({153.0: 200.0}, {25.0: 3000.0, 300.0: 500.0}):
        mean = sum(
            r * h / np.log(2) * (0.5 ** (start / h) - 0.5 ** ((start + 30) / h)) for h, r in truth.items()
        )
        found = [fit_decay(start, 30, random.poisson(mean)).components for _ in range(100)]
        right = [one for one in found if len(one) == len(truth)]
        pulls(
            f"{list(truth)} s, right number in {len(right)} of 100",
            [
                [(c.half_life_s - h) / c.half_life_unc_s for c, h in zip(one, truth, strict=True)]
                for one in right
            ],
        )


def fourier():
    random = np.random.default_rng(0)
    means = [
        draw(kind, counts=counts).expected
        for kind in ("hpge", "nai", "silicon", "alpha")
        for counts in (1e3, 1e5, 1e8)
    ]
    show("clean spectra with a comb, of 600", sum(bool(periodicities(random.poisson(m))) for m in means * 50))
    if has_spectra():
        print(
            "  Open Gamma:", *periodicities(read(SPECTRA / "scint/lyso_npes2.json")[0].counts), sep="\n    "
        )


def coincidences():
    random = np.random.default_rng(0)
    places = [(20.3 + 40 * i, 21.6 + 40 * j) for i in range(10) for j in range(10)]
    for volume, level, ridge in ((3000, 5.0, 40), (150, 0.02, 0.5)):
        mean = methods.coincidences(
            410, [(*p, volume) for p in places], [(x, x + 1.3, ridge) for x, _ in places[::10]], level=level
        )
        peaks = matrix.find_peaks(random.poisson(mean), 4, 5)
        pulls(
            f"volume {volume}, {len(peaks)} of 100 found", [(p.volume - volume) / p.volume_unc for p in peaks]
        )
    places = random.uniform(100, 4000, (100, 2))
    events = [random.uniform(0, 4095, (10_000_000, 2)), *(random.normal(p, 1.7, (500, 2)) for p in places)]
    counts, began = matrix.histogram(*np.concatenate(events).T), time.process_time()
    show(
        "4096 x 4096 with 100 peaks: found, CPU seconds",
        len(matrix.find_peaks(counts, 4, 4)),
        time.process_time() - began,
    )


PARTS = {part.__name__: part for part in (shapes, narrowing, epos, mixtures, decay, fourier, coincidences)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        print(name)
        PARTS[name]()
