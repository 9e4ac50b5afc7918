"""Write CSV: for each spectrum a few `Name:,value` rows, then channel, energy and counts."""

import csv
import io
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval

from daq.formats.losses import one_line
from daq.formats.spectrum import Spectrum
from daq.formats.values import exact
from daq.text import csv_cell


def encode(spectra: Sequence[Spectrum], lost: list[str]) -> bytes:
    out = io.StringIO()
    rows = csv.writer(out)
    for index, spectrum in enumerate(spectra):
        if index:
            rows.writerow([])
        for row in _preamble(spectrum):
            # Unquoted, a semicolon in a title would pass for a separator.
            csv.writer(out, quoting=csv.QUOTE_ALL if ";" in row[-1] else csv.QUOTE_MINIMAL).writerow(row)
        channels = np.arange(len(spectrum.counts))
        table = {"Channel": list(map(str, channels))}
        if spectrum.calibration:
            table["Energy (keV)"] = [f"{kev:.10g}" for kev in polyval(channels, spectrum.calibration)]
        table["Counts"] = list(map(exact, spectrum.counts.tolist()))
        rows.writerow(table)
        rows.writerows(zip(*table.values(), strict=True))
    text = out.getvalue()
    # Without the mark, Excel reads UTF-8 as the local code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _preamble(spectrum: Spectrum) -> list[list[str]]:
    """Under the names that InterSpec and Cambio use, so that they find the times too."""
    fields = {
        "Title": csv_cell(one_line(spectrum.title)),
        "DetectorName": csv_cell(one_line(spectrum.detector)),
        "Kind": spectrum.kind if spectrum.kind != "sample" else "",
        "StartTime": spectrum.started.isoformat() if spectrum.started else "",
        "LiveTime": exact(spectrum.live_s) if spectrum.live_s else "",
        "RealTime": exact(spectrum.real_s) if spectrum.real_s else "",
    }
    rows = [[f"{name}:", value] for name, value in fields.items() if value]
    if spectrum.calibration:
        rows.append(["Coefficients: " + " ".join(map(exact, spectrum.calibration))])
    return rows
