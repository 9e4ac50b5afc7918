"""What several writers must give up, each time saying so."""

import re
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.formats.spectrum import Spectrum


def whole_counts(spectrum: Spectrum, form: str, lost: list[str]) -> NDArray[np.int64]:
    if spectrum.counts.min() < 0:
        raise InputError(f"{form} cannot hold negative counts; write .n42 or .csv")
    counts: NDArray[np.int64] = np.rint(spectrum.counts).astype(np.int64)
    if not np.array_equal(counts, spectrum.counts):
        change = counts.sum() - spectrum.counts.sum()
        lost.append(f"{form} holds whole counts: rounding changed the total by {change:+.6g}")
    return counts


def wall_clock(spectrum: Spectrum, form: str, lost: list[str]) -> datetime | None:
    start = spectrum.started
    if start and start.tzinfo:
        lost.append(f"{form} holds no time zone: the start time is written as it reads in {start.tzname()}")
    return start


def one_line(text: str) -> str:
    """A label with nothing in it that ends a line or that XML forbids."""
    return " ".join(re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufeff\ufffe\uffff]", " ", text).split())
