"""Spectrum files: `read` recognises a format by its content, `write` chooses one by extension."""

from daq.formats.reading import read
from daq.formats.spectrum import Spectrum
from daq.formats.writing import write

__all__ = ["Spectrum", "read", "write"]
