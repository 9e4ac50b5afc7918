"""The analysis beside its peers, in one run: `python -m tests.benchmarks.speed [PART...]`."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.optimize import curve_fit
from scipy.signal import lfilter

from daq.formats import read
from firmware_sim import draw
from online import Analyzer, InstrumentFunction, warm_up
from online.assay.interpretation import Interpreter, Sample
from online.detector.setup import Setup
from online.nuclides import LineTable
from online.nuclides.whole_spectrum import is_scintillator, whole_spectrum
from tests.support.spectra import peak
from tests.support.streams import Stream

YARDSTICK = Path(__file__).resolve().parents[3] / "shared" / "yardstick"


def seconds(call, *args, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call(*args)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def gaussian_on_line(x, height, centre, sigma, level, slope):
    return height * np.exp(-0.5 * ((x - centre) / sigma) ** 2) + level + slope * (x - x[0])


def quick_script(counts, fwhm):
    """The peer: silx's search, then one SciPy fit per peak."""
    from silx.math.fit import peak_search

    for centre in peak_search(counts.astype(float), 1.25 * fwhm, sensitivity=3.5):
        x = np.arange(max(int(centre - 3 * fwhm), 0), min(int(centre + 3 * fwhm), counts.size))
        y = counts[x]
        with warnings.catch_warnings(action="ignore"):
            try:
                curve_fit(
                    gaussian_on_line, x, y, [np.ptp(y), centre, fwhm / 2.355, y.min(), 0], np.sqrt(y + 1)
                )
            except RuntimeError:
                continue


def radium():
    analyzer = Analyzer()
    for seed in range(3):
        analyzer.learn(draw("hpge", "ra226", counts=2e6, seed=seed).counts)
    return analyzer, draw("hpge", "ra226", counts=2e6, seed=9).expected


def analysis():
    if YARDSTICK.is_dir():
        print("IAEA `straight`, by the yardstick:", flush=True)
        subprocess.run([sys.executable, "-B", YARDSTICK / "speed.py"], check=True)
    analyzer, expected = radium()
    rng, fwhm = np.random.default_rng(0), float(analyzer.profile.fwhm(2700))
    counts, previous, rows = rng.poisson(0.5 * expected), None, []
    for _ in range(60):
        counts = counts + rng.poisson(expected / 120)
        peer, cold, start = (
            seconds(quick_script, counts, fwhm),
            seconds(analyzer.analyze, counts),
            time.perf_counter(),
        )
        previous = analyzer.analyze(counts, previous)
        rows.append((peer, cold, time.perf_counter() - start))
    peer, cold, running = np.array(rows[1:]).T
    print(f"simulated Ra-226, {len(previous.peaks)} peaks, times faster than silx and SciPy:")
    first = np.mean([seconds(Analyzer().analyze, counts) for _ in range(5)])
    print(f"  first {peer.mean() / first:.2f}, cold {peer.sum() / cold.sum():.0f}", end="")
    print(f", running {peer.sum() / running.sum():.0f}")


def scintillator():
    """The whole result as the daemon makes it: peaks, names, dose, and the test for new sources."""
    crystal, rng = {"material": "NaI", "size_mm": [51, 51]}, np.random.default_rng(0)
    second = draw("nai", "k40,ra226,th232,cs137", counts=500, seed=0)
    interpreter, analyzer = Interpreter(Setup.from_stored({"crystal": crystal})), Analyzer()
    stream = Stream(second.expected, second.calibration).settled(600)
    for measurement in range(4):
        counts, answer, spent = 0, None, Counter()
        for live_s in range(1, 61):
            sample = Sample(counts := counts + rng.poisson(second.expected), live_s, second.calibration)
            spent["peer"] += seconds(quick_script, counts, 15.0)
            start = time.perf_counter()
            analysis = analyzer.analyze(counts, answer and answer.analysis, calibration=second.calibration)
            spent["peaks"] += time.perf_counter() - start
            answer = interpreter.interpret(sample, analysis, analyzer.profile, True, answer)
            stream.run(1)
            spent["whole"] += time.perf_counter() - start
        start = time.perf_counter()
        analyzer.learn(counts)
        analyzer.profile = interpreter.taught(sample, analyzer)
        analysis = analyzer.analyze(counts, calibration=second.calibration)
        fields = interpreter.interpret(sample, analysis, analyzer.profile).fields
        spent["whole"] += time.perf_counter() - start
        print(
            f"simulated NaI, minute {measurement + 1}, times as fast as the peer's peaks: peaks "
            f"{spent['peer'] / spent['peaks']:.2f}, whole result {spent['peer'] / spent['whole']:.2f} "
            f"({spent['whole']:.2f} s; {len(fields['nuclides'])} names)"
        )


def whole_spectra():
    """The names of each measured scintillator spectrum, from its peaks."""
    if not (manifest := YARDSTICK.parent / "corpus" / "scint" / "manifest.json").exists():
        return
    spent = {"with its calibration": [], "with none": []}
    for label in json.loads(manifest.read_text("utf-8"))["files"]:
        if label["kind"] == "measured":
            spectrum = read(manifest.parent / label["file"])[label["spectrum"] - 1]
            analysis = Analyzer().analyze(spectrum.counts)
            for case, calibration in zip(spent, (spectrum.calibration, None), strict=True):
                if (calibration or case == "with none") and is_scintillator(analysis, calibration, None):
                    spent[case].append(seconds(whole_spectrum, analysis, calibration, LineTable.built_in()))
    for case, times in spent.items():
        print(f"{len(times)} whole spectra {case}: median {np.median(times):.2f} s, worst {max(times):.2f} s")


def compensation():
    counts, kernel = np.random.default_rng(0).random(8192), InstrumentFunction.exponential(5, "high")
    inverse = np.array([1, -kernel.pole]) / kernel.taps[0]
    # SciPy takes a slow road when there is no denominator, and a faster one for a trivial one.
    for name, denominator in (("lfilter", [1.0]), ("lfilter with a two-term denominator", [1.0, 0.0])):
        calls = partial(lfilter, inverse, denominator, counts), partial(kernel.compensate, counts)
        pairs = [[timeit.timeit(call, number=50) for call in calls] for _ in range(99)]
        print(f"compensation: {np.median([a / b for a, b in pairs]):.1f} times as fast as {name}")


def forest(channels, peaks, seed):
    rng = np.random.default_rng(seed)
    centres = np.linspace(60, channels - 60, peaks) + rng.uniform(-1, 1, peaks)
    expected = np.full(channels + 100, 50.0)
    for centre in centres:
        first = int(centre) - 40
        expected[first : first + 80] += 10 ** rng.uniform(3, 4.5) * peak(80, centre - first, 4)
    return rng.poisson(expected[:channels])


def scaling():
    print("channels  peaks  found   time  memory   (both relative to the first row)")
    first = None
    for channels, peaks in (
        (1000, 6),
        (10_000, 62),
        (40_000, 250),
        (160_000, 1000),
        (1000, 80),
        (12_000, 1000),
    ):
        analyzer, counts = Analyzer(), forest(channels, peaks, 1)
        analyzer.learn(forest(channels, min(peaks, channels // 100), 0))
        found = len(analyzer.analyze(counts).peaks)
        tracemalloc.start()
        analyzer.analyze(counts)
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        cost = np.array([seconds(analyzer.analyze, counts, repeats=15), memory])
        first = cost if first is None else first
        print(f"{channels:8} {peaks:6} {found:6} {cost[0] / first[0]:6.0f} {cost[1] / first[1]:7.0f}")


def threads():
    analyzer, counts = Analyzer(), forest(8192, 100, 1)
    analyzer.learn(forest(8192, 80, 0))

    def work(workers):
        with ThreadPoolExecutor(workers) as pool:
            list(
                pool.map(lambda _: [len(analyzer.analyze(counts).peaks) for _ in range(300)], range(workers))
            )

    ratio = np.median([2 * seconds(work, 1) / seconds(work, 2) for _ in range(7)])
    print(f"two threads do {ratio:.2f} times as much as one, on 8192 channels with 100 peaks")


def start():
    def run(*words, **environment):
        subprocess.run(
            [sys.executable, *words], env=os.environ | environment, check=True, capture_output=True
        )

    with tempfile.TemporaryDirectory() as folder:
        print(f"bare Python {seconds(run, '-c', '', repeats=5):.2f} s; importing Numba", end=" ")
        print(f"{seconds(run, '-c', 'import numba', repeats=5):.2f} s")
        print(f"--help {seconds(run, '-m', 'daq', '--help', repeats=5):.2f} s")
        for kind in ("hpge", "nai"):
            file = Path(folder, f"{kind}.spe")
            run("-m", "daq", "draw", file, "Ra-226=20kBq", "--detector", kind, "--seed", "0")
            print(f"analyze, {kind} {seconds(run, '-m', 'daq', 'analyze', file, repeats=9):.2f} s")
        first = seconds(lambda: run("-c", "import online; online.warm_up()", PEAKWATCH_CACHE=folder))
        print(f"first compilation {first:.0f} s")


if __name__ == "__main__":
    warm_up()
    for part in (analysis, scintillator, whole_spectra, compensation, scaling, threads, start):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
