"""ORTEC .Spe, and the IAEA, QXAS and GBS dialects of the same `$SECTION:` layout."""

import re

from daq.formats.dates import start_time
from daq.formats.decoding import Line, lines
from daq.formats.spectrum import Spectrum, checked
from daq.formats.values import counts_of, kev_per, number

Sections = dict[str, list[Line]]

_HEADING = re.compile(r"\$([A-Za-z][\w ]{0,40}):(.*)")
_NO_TITLE = "No sample description was entered."


def recognises(text: str) -> bool:
    return bool(
        re.search(r"^[ \t]{0,9}\$(SPEC_ID|DATA|MEAS_TIM) ?:", text[:65536], re.MULTILINE | re.IGNORECASE)
    )


def read(text: str) -> list[Spectrum]:
    return [_spectrum(_sections(text))]


def _sections(text: str) -> Sections:
    sections: Sections = {}
    body: list[Line] = []
    for at, line in lines(text):
        if line[0] == "$" and (heading := _HEADING.match(line)):
            body = sections[heading[1].strip().upper()] = []
        else:
            body.append((at, line))
    return sections


def _spectrum(sections: Sections) -> Spectrum:
    warnings: list[str] = []
    first, *rows = sections["DATA"]
    times = [number(cell, f"line {at}") for at, line in sections.get("MEAS_TIM", []) for cell in line.split()]
    terms = [
        number(c, f"line {at}")
        for at, line in sections.get("MCA_CAL", [])[1:] or sections.get("ENER_FIT", [])
        for c in line.split()
        if not kev_per(c)
    ]
    return checked(
        counts_of(rows),
        live_s=times[0] if times else None,
        real_s=times[1] if times else None,
        started=start_time(
            " ".join(line for _, line in sections.get("DATE_MEA", [])), warnings, month_first=True
        ),
        calibration=terms,
        title=" ".join(line for _, line in sections.get("SPEC_ID", [])).replace(_NO_TITLE, ""),
        warnings=warnings,
    )
