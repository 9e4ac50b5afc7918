"""Times, title and calibration from the `name: value` lines that programs put above their columns."""

import re
from dataclasses import dataclass, field
from datetime import datetime

from daq.formats.dates import start_time
from daq.formats.decoding import Line
from daq.formats.spectrum import Kind
from daq.formats.values import extras, is_comment, seconds, to_number

_UNIT = r"(?:[ _]?[(\[]?(?P<unit>s|sec|seconds|ms|min|h)\b[)\]]?)?"
_CLOCK = r"(?:elapsed[ _])?{}(?:[ _-]?time(?: when finished)?|(?=_s))" + _UNIT
_NAMES = {
    "live_s": _CLOCK.format("li[vf]e"),
    "real_s": _CLOCK.format("(?:real|true)"),
    "started": r"start(?:ed|[ _]?(?:date[ /]?)?time|[ _]date)?|time started|"
    r"acquisition (?:date|start(?:ed| time)?)|date",
    "title": r"title|description|sample(?:[ _](?:name|id))?|(?:spectrum )?name",
    "detector": r"detector(?:[ _]?name)?",
    "kind": r"kind",
    "calibration": r"coefficients|(?:energy[ _])?calibration(?:_kev| coefficients)?",
    "model": r"equationtype",
}
_AFTER_NAME = r"""(?:"?\s*[:=,;\t](?:"(?=[,;\t]))?[,;\s]*|\s+-\s+|\s+(?=[0-9]))"""
_FIELDS = {
    name: re.compile(rf'[#/%!*\s"]*(?:{pattern}){_AFTER_NAME}(?P<value>.*)', re.IGNORECASE)
    for name, pattern in _NAMES.items()
}
_KINDS: dict[str, Kind] = {"background": "background", "calibration": "calibration"}


@dataclass
class Preamble:
    live_s: float | None = None
    real_s: float | None = None
    started: datetime | None = None
    title: str = ""
    detector: str = ""
    kind: Kind = "sample"
    calibration: list[float] = field(default_factory=list)


def is_field(line: str) -> bool:
    return any(pattern.fullmatch(line) for pattern in _FIELDS.values())


def read(rows: list[Line], warnings: list[str]) -> Preamble:
    rows = rows[:500]
    found: dict[str, tuple[str, str]] = {}
    for at, line in rows:
        for name, pattern in _FIELDS.items():
            if (match := pattern.fullmatch(line)) and (value := _unquoted(match["value"])):
                unit = match.groupdict().get("unit") if to_number(value) else None
                found.setdefault(name, (f"{value} {unit or ''}".strip(), f"line {at}"))

    def text(name: str) -> str:
        return found.get(name, ("", ""))[0]

    # Programs word their equations freely. Only a plain list of coefficients is understood.
    plain = text("model").lower() in ("", "polynomial") and re.fullmatch(
        r"[-+0-9eE.,;\s]+", text("calibration")
    )
    return Preamble(
        live_s=seconds(*found.get("live_s", ("", "")), warnings),
        real_s=seconds(*found.get("real_s", ("", "")), warnings),
        started=start_time(text("started"), warnings),
        title=text("title") or _bare_title(rows),
        detector=text("detector"),
        kind=_KINDS.get(text("kind").lower(), "sample"),
        calibration=extras(*found["calibration"], warnings) if plain else [],
    )


def _bare_title(rows: list[Line]) -> str:
    """A first line that is neither a comment nor a `name: value`."""
    line = _unquoted(rows[0][1]) if rows else ""
    return "" if is_comment(line) or is_field(line) or re.search(r"[:=\t`]", line) else line


def _unquoted(value: str) -> str:
    value = value.strip().rstrip(",;\t")
    if len(value) > 1 and value[0] == value[-1] == '"':
        value = value[1:-1].replace('""', '"')
    # The apostrophe that keeps a spreadsheet from running the text as a formula.
    return re.sub(r"""(^|;)'(?=[\s"]*[=+\-@])""", r"\1", value).strip()
