"""A spectrum drawn in block characters, on a logarithmic scale."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich.text import Text

BLOCKS = " ▁▂▃▄▅▆▇█"
MARGIN = 6
CONTINUUM, PEAK, AXIS = "color(31)", "color(214)", "dim"


def sketch(counts: Sequence[int], peaks: Sequence[dict[str, Any]], width: int, height: int) -> list[Text]:
    """`height` lines of `width` characters, the axis included. Fitted peaks stand out, the largest named."""
    spectrum = np.asarray(counts, dtype=float)
    span = _span(spectrum)
    columns, rows = width - MARGIN, height - 1
    edges = np.linspace(0, span, columns + 1).astype(int)
    bins = [spectrum[a : max(b, a + 1)] for a, b in pairwise(edges)]
    tops, floors = np.array([part.max() for part in bins]), np.array([_floor(part) for part in bins])
    inside = [peak for peak in peaks if 0 <= peak["channel"] < span - 1]
    places = [(int(np.searchsorted(edges, round(peak["channel"]), "right")) - 1, peak) for peak in inside]
    fitted = {column for column, _ in places}
    decades = math.log10(max(tops.max(), 10) + 1)
    # Away from peaks the highest channel of a column is only noise, so its floor stands for it.
    shown = np.where([column in fitted for column in range(columns)] if peaks else True, tops, floors)
    heights = np.log10(shown + 1) / decades * (rows - 1)
    bases = np.log10(floors + 1) / decades * (rows - 1)
    grid = [
        [
            (
                _block(heights[column] - row),
                PEAK if column in fitted and row + 0.5 > bases[column] else CONTINUUM,
            )
            for column in range(columns)
        ]
        for row in range(rows)
    ]
    for column, peak in sorted(places, key=lambda place: -place[1]["area"])[: columns // 6]:
        _name(grid, heights, column, _position(peak))
    scale = {int(math.log10(10**k + 1) / decades * (rows - 1)): 10**k for k in range(int(decades) + 1)}
    lines = [
        Text.assemble((f"{_short(scale.get(row)):>4} │", AXIS), *grid[row]) for row in reversed(range(rows))
    ]
    return [*lines, Text(_axis(span, columns, peaks), AXIS)]


def sparkline(values: Sequence[float], width: int) -> str:
    """All the values, thinned to fit, as heights from zero."""
    picks = np.linspace(0, len(values) - 1, min(width, len(values))).round().astype(int)
    return "".join(BLOCKS[max(1, round(8 * values[pick] / max(values)))] for pick in picks)


def _span(spectrum: NDArray[np.float64]) -> int:
    """The channels worth showing, in steps of an eighth so that the picture holds still."""
    running = np.cumsum(spectrum)
    last = int(np.searchsorted(running, 0.99 * running[-1])) * 1.1 if running[-1] else spectrum.size
    return min(spectrum.size, math.ceil(spectrum.size * max(1, math.ceil(8 * last / spectrum.size)) / 8))


def _floor(counts: NDArray[np.float64]) -> float:
    """The mean without the channels that stand out: smoother than the median where counts are few."""
    median = np.median(counts)
    return float(counts[counts <= median + 3 * math.sqrt(median + 1)].mean())


def _block(fill: float) -> str:
    return BLOCKS[round(8 * min(max(fill, 0.0), 1.0))]


def _position(peak: dict[str, Any]) -> str:
    energy = peak.get("energy_kev")
    return f"{peak['channel']:.0f}" if energy is None else f"{energy:.{0 if energy >= 30 else 1}f}"


def _name(grid: list[list[tuple[str, str]]], heights: NDArray[np.float64], column: int, name: str) -> None:
    """Write above a peak, if there is room."""
    first = max(0, min(column - len(name) // 2, len(heights) - len(name)))
    lowest = math.ceil(heights[column] - 1 / 16)
    if any(row[column][0].isdigit() for row in grid):  # A larger peak here has the name.
        return
    for row in grid[lowest : lowest + 2]:
        around = row[max(first - 1, 0) : first + len(name) + 1]
        inside = row[first : first + len(name)]
        if all(cell == " " for cell, _ in inside) and not any(cell.isdigit() for cell, _ in around):
            row[first : first + len(name)] = [(character, "bold") for character in name]
            return


def _short(count: int | None) -> str:
    if count is None:
        return ""
    thousands = min(int(math.log10(count)) // 3, 6)
    return f"{count // 1000**thousands}{' kMGTPE'[thousands]}".strip()


def _axis(span: int, columns: int, peaks: Sequence[dict[str, Any]]) -> str:
    unit, offset, gain = "channel", 0.0, 1.0
    if len(peaks) > 1 and all(peak.get("energy_kev") is not None for peak in peaks):
        low, high = peaks[0], peaks[-1]
        if high["energy_kev"] > low["energy_kev"] and high["channel"] > low["channel"]:
            unit, gain = "keV", (high["energy_kev"] - low["energy_kev"]) / (high["channel"] - low["channel"])
            offset = low["energy_kev"] - gain * low["channel"]
    least = 9 * gain * span / columns
    power = 10.0 ** math.floor(math.log10(least))
    step = next(m * power for m in (1, 2, 5, 10, 20) if m * power >= least)
    line, end = " " * (MARGIN - 1) + "└", MARGIN + columns - len(unit) - 1
    first = math.floor(offset / step) + 1
    for tick in range(first, first + columns):
        label = f"┴{tick * step:g} "
        at = MARGIN + int((tick * step - offset) / gain / span * columns)
        if len(line) + 2 < at <= end - len(label):
            line = line.ljust(at, "─") + label
    return f"{line.ljust(end, '─')} {unit}"
