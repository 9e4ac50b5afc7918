"""Compile every kernel, or load it from the cache, so that no later call waits."""

import contextlib
import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from online.analyzer import Analyzer
from online.detector.channel_widths import ChannelWidths
from online.detector.instrument import InstrumentFunction
from online.detector.model import DetectorModel
from online.fitting.conditioning import checked, conditioned
from online.fitting.goodness import is_doubtful
from online.fitting.preparation import kernel_input_of
from online.fitting.running import RunningFit
from online.fitting.settings import Settings
from online.fitting.single_pass import Fitted, without_peaks
from online.kernels.jit import cache_folder
from online.kernels.layout import AREA, CHANNEL, COLUMNS, LOG_FWHM, Floats
from online.kernels.mending import mend_continuum
from online.kernels.naming.score import score_of
from online.learning.adc import periodic_widths
from online.learning.first_widths import first_width_law
from online.learning.shape_residuals import ShapeResiduals

# It ends when its input does, and so never outlives the process that wants it.
_ELSEWHERE = """
import gc, os, sys, threading
gc.disable()
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
sys.path.append(sys.argv[1])
from online.fitting.single_pass import compile_fit
compile_fit()
os._exit(0)
"""


def warm_up() -> None:
    """Compile every kernel of the analysis, or load it from the cache, so that no later call waits."""
    counts = 10 + 1000 * np.exp(-0.5 * ((np.arange(256) - 128) / 3) ** 2)
    with _no_collection():
        with contextlib.nullcontext() if is_compiled() else _fit_compiled_meanwhile():
            _all_but_the_fit(counts)
        analyzer, analysis = Analyzer(), None
        analyzer.learn(counts.astype(np.int64))
        for _ in range(3):  # From nothing, fitted again, followed.
            analysis = analyzer.analyze(counts, analysis)
    if (folder := cache_folder()) is not None:
        with contextlib.suppress(OSError):
            (folder / "complete").touch()


def is_compiled() -> bool:
    """Whether an earlier `warm_up` has left the kernels in the cache on disk."""
    folder = cache_folder()
    return folder is not None and (folder / "complete").exists()


def _all_but_the_fit(counts: Floats) -> None:
    # Not at the top: every import of `online` would pay for these.
    from online.response.fit import compile_descent
    from online.response.screening import compile_screening

    checked(counts)
    checked(300 * counts.astype(np.int64) % 2**16)
    periodic_widths(counts)
    ChannelWidths(np.ones(counts.size)).evened(counts)
    replace(InstrumentFunction.sharp_plus_tail(0.2, 2), growth=1.0).compensate(counts)
    InstrumentFunction.exponential(2).compensate(counts)
    InstrumentFunction.sharp_plus_tail(0.2, 2).compensate(counts)
    table, nothing = np.ones((2, 2)), counts[:0]
    compile_descent()
    compile_screening()
    score_of(np.ones((5, 0)), 0, 0.0, 0.0, table, *(nothing,) * 4, np.ones((64, 0)))
    model = DetectorModel(law=first_width_law(counts, None, 0.0))
    kernel_input, peak = kernel_input_of(model, Settings()), np.zeros((1, COLUMNS))
    peak[0, [AREA, CHANNEL, LOG_FWHM]] = 7500.0, 128.0, 2.0
    rows = without_peaks(conditioned(counts, model).values)
    fitted = Fitted(kernel_input, rows, 0, counts.size, peak, table, None)
    ShapeResiduals.gather(fitted, peak, model.shape, model.posterior.firmness)
    is_doubtful(fitted)
    RunningFit.begin(model, model, fitted, 1.0, None)
    mend_continuum(rows, 0, counts.size, kernel_input.scale, peak, 0.0)


@contextlib.contextmanager
def _fit_compiled_meanwhile() -> Iterator[None]:
    """The fit takes longer than all other kernels together, and Numba uses one core in a process."""
    child = None
    if cache_folder() and (os.cpu_count() or 1) > 1 and sys.executable and not hasattr(sys, "frozen"):
        words, quiet = (
            [sys.executable, "-P", "-c", _ELSEWHERE, str(Path(__file__).parents[1])],
            subprocess.DEVNULL,
        )
        with contextlib.suppress(OSError):  # Then it is compiled here, afterwards.
            child = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
    with child or contextlib.nullcontext():
        yield
        if child:
            child.wait()


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """Numba makes millions of objects that stay, and looking through them takes a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
