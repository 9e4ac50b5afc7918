"""Radiacode spectrograms (.rcspg): a header, the calibration in hex, then one spectrum a line."""

import re
import struct
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np

from daq.errors import InputError
from daq.formats import limits
from daq.formats.decoding import lines
from daq.formats.spectrum import ONE_TIME, Spectrum, checked
from daq.formats.values import counts_in, is_comment, single, whole

_EPOCH = datetime(1601, 1, 1, tzinfo=UTC)


def recognises(text: str) -> bool:
    return bool(re.search(r"^[ \t]{0,40}Spectrogram:.*Channels:", text[:4096], re.MULTILINE | re.IGNORECASE))


def read(text: str) -> Iterator[Spectrum]:
    rows = [row for row in lines(text) if not is_comment(row[1])]
    first = next((index for index, (_, line) in enumerate(rows) if line[:12].lower() == "spectrogram:"), 0)
    (at, header), *rows = rows[first:]
    header = header[: limits.TITLE]
    channels = whole(_field(header, "Channels", r"\S*"), f"line {at}")
    limits.check_channels(channels, f"line {at}")
    calibration = _calibration(*rows.pop(0)) if rows and rows[0][1][:9].lower() == "spectrum:" else None
    if not rows:
        raise InputError(f"line {at}: no spectra follow the spectrogram's header; copy the file again")
    title, detector = _field(header, "Spectrogram", r"[^\t]*"), _field(header, "Device serial", r"\S*")
    for at, line in rows:
        values = counts_in(line, f"line {at}")
        # A line begins with the end of its interval, in 100 ns steps, and the interval in seconds.
        if len(values) < 2 or not 1e17 < values[0] < 2e17 or not 0 <= values[1] < 1e9:
            raise InputError(f"line {at}: expected a time stamp and a duration; the line is damaged")
        stamp, duration, *counts = values
        if len(counts) > channels:
            raise InputError(f"line {at}: {len(counts)} counts, but the header announces {channels} channels")
        yield checked(
            np.pad(np.array(counts), (0, channels - len(counts))),  # Trailing zeros are not written.
            live_s=duration,
            real_s=duration,
            started=_EPOCH + timedelta(seconds=-duration, milliseconds=round(stamp / 1e4)),
            calibration=calibration,
            title=title,
            detector=detector,
            warnings=[ONE_TIME],
        )


def _field(header: str, name: str, pattern: str) -> str:
    match = re.search(rf"(?:^|\s){name}: *({pattern})", header, re.IGNORECASE)
    return match[1] if match else ""


def _calibration(at: int, line: str) -> list[float]:
    """From the line that holds what the device had gathered before, which is no part of the series."""
    try:
        return [
            single(term) for term in struct.unpack("<4x3f", bytes.fromhex("".join(line[9:200].split())[:32]))
        ]
    except (ValueError, struct.error):
        raise InputError(f"line {at}: the calibration is not 16 bytes in hex; the line is damaged") from None
