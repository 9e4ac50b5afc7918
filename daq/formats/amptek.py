"""Amptek .mca, as DPPMCA, ADMCA and PMCA write it: `<<SECTION>>` headings and `KEY - value` lines."""

import re
from collections.abc import Iterator

from daq.errors import InputError
from daq.formats import energy
from daq.formats.dates import start_time
from daq.formats.decoding import Line, lines
from daq.formats.spectrum import Spectrum, checked
from daq.formats.values import counts_of, extras, is_comment, kev_per, seconds, shown

Sections = dict[str, list[Line]]

_HEADING = re.compile(r"<<([\w ]{1,40})>>[\s,;]*")
_FIELD = re.compile(r"([A-Za-z_][\w ]{0,30}?)\s{0,40}[-=:]\s*(.*)")


def recognises(text: str) -> bool:
    return bool(
        re.search(r"^[ \t]{0,40}<<(PMCA SPECTRUM|DATA)>>", text[:65536], re.MULTILINE | re.IGNORECASE)
    )


def read(text: str) -> Iterator[Spectrum]:
    sections: Sections = {}
    body: list[Line] = []
    at = 0
    for at, line in lines(text):
        if line[0] == "<" and (heading := _HEADING.fullmatch(line)):
            name = heading[1].strip().upper()
            if name in ("PMCA SPECTRUM", "DATA") and "DATA" in sections:
                yield _spectrum(sections, at)
                sections = {}
            body = sections[name] = []
        elif not is_comment(line):
            body.append((at, line))
    yield _spectrum(sections, at)


def _fields(rows: list[Line]) -> dict[str, Line]:
    return {field[1].upper(): (at, field[2]) for at, line in rows if (field := _FIELD.fullmatch(line))}


def _spectrum(sections: Sections, last_line: int) -> Spectrum:
    for name in ("DATA", "END"):
        if name not in sections:
            raise InputError(
                f"line {last_line}: the file ends without <<{name}>>, so it is cut short; copy it again"
            )
    warnings: list[str] = []
    counts = counts_of(sections["DATA"])
    _check_length(len(counts), sections)
    # GAIN only codes the number of channels. It is no calibration.
    header = _fields(sections.get("PMCA SPECTRUM", []))

    def time(key: str) -> float | None:
        at, text = header.get(key, (0, ""))
        return seconds(text, f"line {at}", warnings)

    live_s, real_s = time("LIVE_TIME"), time("REAL_TIME")
    if live_s and real_s and live_s < 0.01 * real_s:
        warnings.append(f"the live time ({live_s:g} s) is under 1 % of the real time, so rates are doubtful")
    status = _fields(sections.get("DPP STATUS", []))
    return checked(
        counts,
        live_s=live_s,
        real_s=real_s,
        started=start_time(header.get("START_TIME", (0, ""))[1], warnings, "month first"),
        calibration=_calibration(sections.get("CALIBRATION", []), warnings),
        title=header.get("DESCRIPTION", (0, ""))[1],
        detector=" ".join(status[key][1] for key in ("DEVICE TYPE", "SERIAL NUMBER") if key in status),
        warnings=warnings,
    )


def _check_length(channels: int, sections: Sections) -> None:
    at, setting = _fields(sections.get("DP5 CONFIGURATION", [])).get("MCAC", (0, ""))
    stated = re.match("[0-9]{1,9}", setting)
    # The configuration can be newer than the spectrum, so another power of two is no fault.
    if stated and int(stated[0]) != channels and channels & (channels - 1):
        raise InputError(
            f"line {at}: MCAC announces {stated[0]} channels but <<DATA>> has {channels}; the file is damaged"
        )


def _calibration(rows: list[Line], warnings: list[str]) -> list[float]:
    """A straight line through the (channel, energy) pairs."""
    at, label = _fields(rows).get("LABEL", (rows[0][0] if rows else 0, ""))
    unit = re.search(r"\b[km]?ev\b", label, re.IGNORECASE)
    scale = (unit and kev_per(unit[0])) or 1.0
    pairs = [extras(line, f"line {number}", warnings) for number, line in rows if not line[0].isalpha()]
    points = [(pair[0], pair[1] * scale) for pair in pairs if len(pair) == 2]
    if points and not any(kev for _, kev in points):
        return [0.0]
    if len(points) > 1 and not unit:
        warnings.append(
            f"line {at}: the calibration is labelled {shown(label)}; its energies were taken as keV"
        )
    return energy.through_points(points, 1, warnings)
