"""The questions as they are spelled on the command line."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from daq.answers.answerer import Answerer
from daq.answers.files import read_background, read_lines
from daq.cli.batch import warn
from daq.errors import InputError
from daq.text import printable

_NUMBER = r"\s*(\d+(?:\.\d*)?|\.\d+)\s*"
_REGION = re.compile(rf"(?:(.+)=)?({_NUMBER}(?:[-\u2013:]|\.\.){_NUMBER}(kev|ch)?)(:gross)?", re.IGNORECASE)


def answerer_from(
    *,
    calibration: str | None,
    regions: Sequence[str],
    watched: Sequence[str],
    false_positives: float | None,
    background: Path | None,
    efficiency: str | None,
    lines: Path | None,
    drift: str | None,
) -> Answerer:
    asked = [*map(_region, regions), *({"name": line, "line": line} for line in listed(watched))]
    if false_positives is not None:
        if not asked:
            raise InputError("--false-positives applies to --watch and --region; add one")
        asked = [region | {"false_positives": false_positives} for region in asked]
    points = efficiency and [_numbers("--efficiency", point, ":") for point in efficiency.split(",")]
    given = {
        "regions": asked or None,
        "background": background and read_background(background, warn),
        "efficiency": points and {"points": points},
        "lines": lines and read_lines(lines),
        "drift": drift if drift in (None, "spectrum", "off") else listed([drift or ""]),
    }
    try:
        return Answerer(given, None if calibration is None else _numbers("--calibration", calibration, ","))
    except ValueError as error:
        raise InputError(f"--calibration: {error}") from None


def listed(options: Sequence[str]) -> list[str]:
    """The items of an option that may be repeated, or hold several with commas between."""
    return [item.strip() for option in options for item in option.split(",") if item.strip()]


def _numbers(flag: str, text: str, separator: str) -> list[float]:
    try:
        return [float(cell) for cell in text.split(separator)]
    except ValueError:
        raise InputError(
            f"{flag}: {printable(text)!r} should be numbers with {separator!r} between them; see --help"
        ) from None


def _region(text: str) -> dict[str, Any]:
    if not (parts := _REGION.fullmatch(text.strip())):
        raise InputError(f"--region {printable(text)}: write keV as 600-720, or channels as 200-250ch")
    name, spelled, low, high, unit, gross = parts.groups()
    ends = [float(low), float(high)]
    in_channels = (unit or "").lower() == "ch"
    if in_channels and not all(end.is_integer() for end in ends):
        raise InputError(f"--region {printable(text)}: channels are whole numbers")
    return {"name": name or spelled, "channels" if in_channels else "kev": ends, "continuum": not gross}
