"""IEC 61455: fixed-width records that each begin with `A004`; 58 of header, then the counts."""

import re
from datetime import datetime

from daq.errors import InputError
from daq.formats import energy, limits
from daq.formats.dates import Order, start_time
from daq.formats.decoding import Line, lines
from daq.formats.spectrum import Spectrum, checked
from daq.formats.values import count, extras, is_comment, number, shown, whole

_HEADER_RECORDS = 58
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}|([0-9]{1,2})[/.-] ?([0-9]{1,2})[/.-] ?[0-9]{1,4}")


def recognises(text: str) -> bool:
    return len(re.findall(r"^[ \t]{0,40}A004", text[:4096], re.MULTILINE | re.IGNORECASE)) >= 2


def read(text: str) -> list[Spectrum]:
    records = _records(text)
    if len(records) <= _HEADER_RECORDS:
        raise InputError(f"line {records[-1][0]}: the file ends before its counts; copy it again")
    warnings: list[str] = []
    where = f"line {records[1][0]}"
    sizes = _cells(records[1][1], (12, 12, 6))
    if len(sizes) != 3:
        raise InputError(f"{where}: expected live time, real time and number of channels")
    channels = whole(sizes[2], where)
    limits.check_channels(channels, where)
    spectrum = checked(
        _counts(records[_HEADER_RECORDS:], channels),
        live_s=number(sizes[0], where),
        real_s=number(sizes[1], where),
        started=_started(records[2][1][:100], warnings),
        calibration=_calibration(records, warnings),
        title=" ".join(record for _, record in records[5:9]),
        detector=records[0][1][:16].rstrip(" 0") if re.search("[A-Za-z]", records[0][1]) else "",
        warnings=warnings,
    )
    return [spectrum]


def _records(text: str) -> list[Line]:
    records: list[Line] = []
    for at, line in lines(text):
        if line[:4].upper() == "A004":
            records.append((at, line[4:]))
        elif records and not is_comment(line):
            raise InputError(f"line {at}: expected a record that begins with A004 but found {shown(line)}")
    return records


def _cells(record: str, widths: tuple[int, ...]) -> list[str]:
    """Split at spaces, unless a number fills its field and so touches the one before."""
    cells = record.split(None, 20)
    if len(cells) >= len(widths) or all(len(cell) <= max(widths) for cell in cells):
        return cells
    ends = [sum(widths[: index + 1]) for index in range(len(widths))]
    return [
        cell for end, width in zip(ends, widths, strict=True) if (cell := record[end - width : end].strip())
    ]


def _counts(records: list[Line], channels: int) -> list[float]:
    counts: list[float] = []
    origin = None
    for at, record in records:
        if len(counts) >= channels and not record.strip():
            continue
        where = f"line {at}"
        label, *cells = _cells(record, (6, 10, 10, 10, 10, 10)) or [""]
        if origin is None:
            origin = min(whole(label, where), 1)
        if whole(label, where) != origin + len(counts):
            raise InputError(
                f"{where}: expected channel {origin + len(counts)} but found {shown(label)}; "
                "a line is missing or repeated"
            )
        counts += [count(cell, where) for cell in cells]
        limits.check_channels(len(counts) - 4, where)
    if len(counts) < channels or any(counts[channels:]):
        raise InputError(
            f"line {records[-1][0]}: the counts end with {len(counts)} channels but the header announces "
            f"{channels}; the file is cut short or inconsistent"
        )
    return counts[:channels]


def _started(record: str, warnings: list[str]) -> datetime | None:
    """The first of two times. The standard puts the day first, but not every program does."""
    dates = list(_DATE.finditer(record))
    if dates and dates[0].start() >= 17:
        return None  # Only the time of sampling is filled in.
    order: Order = "month first" if any(int(date[2] or 0) > 12 for date in dates) else "day first"
    start = record[: dates[1].start()] if len(dates) > 1 else record
    return start_time(re.sub(r"(?<=[:/]) ", "0", start), warnings, order)


def _calibration(records: list[Line], warnings: list[str]) -> list[float]:
    def numbers(at: int, record: str) -> list[float]:
        # Full fields touch: an exponent has two digits, and the next number follows at once.
        return extras(re.sub(r"([Ee][+-][0-9]{2})(?=[+.]|[0-9][.,])", r"\1 ", record), f"line {at}", warnings)

    terms = numbers(*records[3])
    if any(terms):
        return terms
    rows = [numbers(*record) for record in records[10:22]]
    points = [
        (channel, kev) for row in rows for kev, channel in zip(row[::2], row[1::2], strict=False) if kev
    ]
    return energy.through_points(points, 1 if len(points) < 4 else 2, warnings) or terms
