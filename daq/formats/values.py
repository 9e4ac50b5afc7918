"""Numbers as instruments and people write them."""

import math
import re
from collections.abc import Iterable

from daq.errors import InputError
from daq.formats import limits
from daq.formats.decoding import Line

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_AS_PYTHON = str.maketrans(",dD", ".ee")
_MAYBE_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_KEV = {"ev": 1e-3, "kev": 1.0, "mev": 1e3}


def shown(text: object) -> str:
    """A piece of the file, short enough for a message."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:40] + "...")


def to_number(text: str) -> float | None:
    """The finite number that `text` spells, with a decimal point or comma, or None."""
    text = text.strip().replace("\u2212", "-")
    if len(text) > 60 or not _NUMBER.fullmatch(text):
        return None
    value = float(text.translate(_AS_PYTHON))
    return value if math.isfinite(value) else None


def number(text: str, where: str) -> float:
    value = to_number(text)
    if value is None:
        raise InputError(f"{where}: expected a number but found {shown(text.strip())}")
    return value


def whole(text: str, where: str) -> int:
    value = number(text, where)
    if value < 0 or not value.is_integer():
        raise InputError(f"{where}: expected a whole number from 0 up but found {shown(text.strip())}")
    return int(value)


def count(text: str, where: str) -> float:
    if text.isascii() and text.isdigit() and len(text) < 20:
        return float(text)
    if _MAYBE_THOUSANDS.fullmatch(text):
        raise InputError(
            f"{where}: the comma in {shown(text)} may mark thousands or decimals; "
            "save the counts without thousands separators, and with a decimal point"
        )
    return number(text, where)


def counts_of(rows: Iterable[Line]) -> list[float]:
    """The counts on these lines, one or several to a line."""
    counts: list[float] = []
    for at, line in rows:
        where = f"line {at}"
        cells = line.split(None, limits.CHANNELS)
        limits.check_channels(len(counts) + len(cells), where)
        counts += [count(cell, where) for cell in cells]
    return counts


def kev_per(unit: str) -> float | None:
    """How many keV an energy unit is, or None if it is not one."""
    return _KEV.get(unit.strip(" ()[]").lower())
