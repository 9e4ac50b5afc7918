"""Decide which column is the channel, which the energy, and which hold counts."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.formats.decoding import Line
from daq.formats.delimited import Block, is_numeric, split
from daq.formats.preamble import is_field
from daq.formats.values import is_comment, kev_per, shown

_UNIT = r"[(\[].*[)\]]"
# In order: "count error" is no count, "counts per channel" no channel, "channel energy" an energy.
_ROLES = {
    "other": r"\b(unc\w*|err\w*|sigma|std\w*|roi|fit\w*|model|residuals?|fwhm|width|time|flags?)\b",
    "rate": r"\b(rate|cps|cpm)\b|(/|\bper )s(ec\w*)?\b",
    "counts": r"\b(counts?|cnts?|cts|data|contents?|intensity|impulse?s?|ereignisse|anzahl|coups|cuentas|"
    r"conteggi|events|entries|hits|spectrum|sample|background|bkg|bg|y|n|отсч\w+|импульс\w*)\b",
    "energy": r"\b(energ\w+|[km]?ev|e|энергия)\b",
    "channel": r"\b(channels?|chan|chn?l?|kanal|canal|canale|bins?|index|adc|канал)\b",
}


@dataclass
class Roles:
    names: list[str]
    channel: int | None = None
    energy: int | None = None
    kev_per_unit: float = 1.0
    counts: list[int] = field(default_factory=list)


def role_of(name: str) -> str | None:
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|_|(?<=[a-z])(?=[0-9])", " ", name).lower()
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, words)), None)


def heading(block: Block) -> tuple[list[str], list[Line]]:
    """The names of the columns, if a line just before the block gives them, and the lines above it."""
    width = max(map(len, block.rows[:100]))
    for index in reversed(range(len(block.before))[-4:]):
        if names := _names(block.before[index][1], block.delimiter, width):
            for at, line in block.before[index + 1 :]:
                names = _with_units(names, at, line, block.delimiter)
            return names, block.before[:index]
    return [], block.before


def _names(line: str, delimiter: str, width: int) -> list[str]:
    text = re.sub(r"(?i)^columns?:\s*", "", line.lstrip("#/%!* "))
    if re.match(r"[\w ]+:\s*\S", text) or (width == 1 and len(text.split()) > 3):
        return []
    # Where spaces separate the columns, a unit stays with its name.
    spellings = [re.split(r"\s{2,}|\t", text), split(text, ","), split(re.sub(r" (?=[(\[#])", "", text), " ")]
    candidates = [names for names in spellings if len(names) == width]
    # The last columns may be named and yet empty.
    if delimiter != " " and len(names := split(text, delimiter)) >= width:
        candidates.insert(0, names)
    for names in candidates:
        roles = {role_of(name) for name in names[:100] if not re.fullmatch(_UNIT, name)}
        if roles & {"counts", "channel", "energy"} and not any(map(is_numeric, names)):
            return names
    return []


def _with_units(names: list[str], at: int, line: str, delimiter: str) -> list[str]:
    """Take in a line between the heading and the numbers."""
    if is_comment(line) or is_field(line):
        return names
    if re.search(r"(?<![\w/^-])[0-9]", line):
        raise InputError(f"line {at}: expected numbers but found {shown(line)}")
    units = [*split(line, delimiter), *[""] * len(names)]
    return [f"{name} {unit}" if kev_per(unit) else name for name, unit in zip(names, units, strict=False)]


def assign(block: Block, names: list[str], warnings: list[str]) -> Roles:
    """By name where the heading tells, and otherwise by what the numbers look like."""
    roles = Roles(names)
    width = max(map(len, block.rows))
    numeric = [index for index in range(width) if _mostly_numbers(block, index)]
    named = {index: role_of(names[index]) if index < len(names) else None for index in numeric}
    if len(numeric) == 1 and len(names) < 2:
        roles.counts = numeric
        return roles

    def having(role: str | None) -> list[int]:
        return [index for index in numeric if named[index] == role]

    roles.counts, unknown = having("counts"), having(None)
    roles.channel = next(iter(having("channel")), None)
    roles.energy = next(iter(having("energy")), None)
    for index in unknown[:3]:
        if len(unknown) == 1 and not roles.counts:
            break
        values = block.column(index, []).clip(-1e15, 1e15)
        if roles.channel is None and _counts_up(values):
            roles.channel = index
        elif roles.energy is None and _rises(values) and not roles.counts[1:]:
            roles.energy = index
            warnings.append(f"column {index + 1} rises steadily, and was taken as the energy in keV")
        else:
            continue
        unknown.remove(index)
    if not roles.counts and not unknown and having("rate"):
        warnings.append("the file gives rates, not counts, so the uncertainties of its peaks will be wrong")
    roles.counts = roles.counts or unknown or having("rate")
    if roles.energy is not None and roles.energy < len(names):
        unit = re.search(r"(?:(?<![a-z])|(?<=energy))[km]?ev\b", names[roles.energy].lower())
        roles.kev_per_unit = (unit and kev_per(unit[0])) or 1.0
    return roles


def _mostly_numbers(block: Block, index: int) -> bool:
    cells = [row[index] for row in block.rows[:: len(block.rows) // 50 + 1] if index < len(row)]
    return 2 * sum(map(is_numeric, cells)) > min(len(block.rows), 50) / 2


def _counts_up(values: NDArray[np.float64]) -> bool:
    """Channel numbers, even with a line missing or repeated: that is reported later."""
    steps = np.abs(np.diff(values))
    return bool(
        len(steps)
        and not (values % 1).any()
        and np.mean(steps == 1) > 0.7
        and np.ptp(values) > len(steps) / 2
    )


def _rises(values: NDArray[np.float64]) -> bool:
    """In even steps, unlike the energies in a list of peaks."""
    steps = np.diff(values)
    if not len(steps) or steps.min() < 0:
        return False
    return bool(np.mean(steps > 0) > 0.5 and steps.max() < 3 * steps.mean())
