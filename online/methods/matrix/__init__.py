"""Two-dimensional spectra, such as coincidence matrices (Zlokazov, section 12). They are indexed [x, y]."""

from online.methods.matrix.analysis import MatrixPeak, background, find_peaks, refine_widths
from online.methods.matrix.cuts import Cut, gate, histogram, projection, smooth
from online.methods.matrix.fitting import TabulatedShape

__all__ = [
    "Cut",
    "MatrixPeak",
    "TabulatedShape",
    "background",
    "find_peaks",
    "gate",
    "histogram",
    "projection",
    "refine_widths",
    "smooth",
]
