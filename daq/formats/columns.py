"""CSV and plain columns."""

from daq.formats.decoding import lines
from daq.formats.spectrum import Spectrum, checked
from daq.formats.values import counts_of


def read(text: str) -> list[Spectrum]:
    counts = counts_of(lines(text))
    if len(counts) > 10 and min(counts[:2]) > 0 and not any(counts[2:6]):
        live, real = sorted(counts[:2])
        return [checked([0, 0, *counts[2:]], live_s=live, real_s=real)]
    return [checked(counts)]
