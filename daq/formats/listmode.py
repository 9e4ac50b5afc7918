"""ORTEC list mode (.Lis): a 256-byte header, then one 32-bit word per event or clock tick."""

import struct
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.formats.decoding import field_text
from daq.formats.spectrum import Spectrum, checked
from daq.formats.values import kev_per, single

MAGIC = struct.pack("<i", -13)
# After the magic: style, start, analyzer type, serial, title, calibration (valid, unit, terms),
# channels, real and live time.
_HEADER = struct.Struct("<id80x9s16s80s?4s3f13xi4x2f9x")
_DIGIBASE, _PRO_LIST, _DIGIBASE_E = 1, 2, 4
# By style: where an event word has its channel, and how many bits that has.
_CHANNEL_BITS = {_DIGIBASE: (21, 10), _PRO_LIST: (16, 14), _DIGIBASE_E: (17, 11)}
_EPOCH = datetime(1899, 12, 30)
_CHUNK = 1 << 22


class _Clock:
    """The time from the first tick to the last, of a counter that wraps round."""

    def __init__(self, bits: int, ticks_per_s: float) -> None:
        self._mask, self._ticks_per_s = (1 << bits) - 1, ticks_per_s
        self._last: NDArray[np.int64] = np.empty(0, np.int64)
        self._ticks = 0

    def add(self, words: NDArray[np.uint32]) -> None:
        ticks = np.concatenate([self._last, words.astype(np.int64)])
        self._ticks += int((np.diff(ticks) & self._mask).sum())
        self._last = ticks[-1:]

    @property
    def seconds(self) -> float:
        return self._ticks / self._ticks_per_s


def read(file: BinaryIO) -> list[Spectrum]:
    """Histogram the events of a file whose magic has been read, a chunk at a time."""
    header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        raise InputError(
            f"byte {len(MAGIC) + len(header)}: the file ends inside the list-mode header; copy it again"
        )
    style, days, model, serial, title, calibrated, unit, *terms, channels, real_s, live_s = _HEADER.unpack(
        header
    )
    if style not in _CHANNEL_BITS:
        raise InputError(
            f"byte 4: list-mode style {style} is not digiBASE, digiBASE-E or PRO List; export a .Spe"
        )
    warnings: list[str] = []
    counts, real, live = _histogram(file, style, warnings)
    real_s, live_s = single(real_s), single(live_s)
    # The ticks of a whole file come within a few readouts of the header's time.
    if 0 < real < 0.98 * real_s - 3:
        warnings.append(
            f"the events end after {real:g} s of the header's {real_s:g} s, so the file is cut short; "
            "the times are those of the events"
        )
        real_s, live_s = real, live or live_s * real / real_s
    used = len(np.trim_zeros(counts, "b"))
    if not 0 < channels <= 1 << 16:
        channels = max(1024, 1 << (used - 1).bit_length())
    elif used > channels:
        warnings.append(f"there are events beyond the header's {channels} channels, up to {used - 1}")
        channels = 1 << (used - 1).bit_length()
    scale = kev_per(field_text(unit) or "keV") if calibrated else None
    spectrum = checked(
        np.pad(counts[:used], (0, channels - used)),
        live_s=live_s or live,
        real_s=real_s or real,
        started=_EPOCH + timedelta(seconds=round(days * 86400)) if 1 < days < 100_000 else None,
        calibration=[single(term) * scale for term in terms] if scale else None,
        title=field_text(title),
        detector=f"{field_text(model)} {field_text(serial)}",
        warnings=warnings,
    )
    return [spectrum]


def _histogram(file: BinaryIO, style: int, warnings: list[str]) -> tuple[NDArray[np.int64], float, float]:
    shift, bits = _CHANNEL_BITS[style]
    counts = np.zeros(1 << bits, np.int64)
    real, live = _Clock(31, 1e6) if style == _DIGIBASE else _Clock(30, 100), _Clock(30, 100)
    for words in _words(file, warnings):
        kind = words >> 30
        if style == _DIGIBASE:
            events = words[kind < 2]
            real.add(words[kind >= 2])
        else:
            events = words[kind == 3]
            real.add(words[kind == 2])
            live.add(words[kind == 1])
        counts += np.bincount((events >> shift) & (len(counts) - 1), minlength=len(counts))
    return counts, real.seconds, live.seconds


def _words(file: BinaryIO, warnings: list[str]) -> Iterator[NDArray[np.uint32]]:
    at = len(MAGIC) + _HEADER.size
    while chunk := file.read(_CHUNK):
        at += len(chunk)
        if len(chunk) % 4:
            warnings.append(f"byte {at}: the file is cut short inside an event")
        yield np.frombuffer(chunk, "<u4", len(chunk) // 4)
    if at == len(MAGIC) + _HEADER.size:
        raise InputError(f"byte {at}: no events follow the list-mode header; copy the file again")
