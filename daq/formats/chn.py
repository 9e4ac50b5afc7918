"""ORTEC .Chn: a 32-byte header, 32-bit counts and a 512-byte trailer, all little-endian."""

import struct
from datetime import datetime

import numpy as np

from daq.errors import InputError
from daq.formats import energy, losses
from daq.formats.dates import MONTHS, start_time
from daq.formats.decoding import field_text
from daq.formats.spectrum import Spectrum, checked, without_times
from daq.formats.values import single

# -1, analyzer, segment, start SS, real and live ticks, DDMMMYY*, HHMM, first channel, channels
_HEADER = struct.Struct("<hHH2sII8s4sHH")
# Kind, energy terms, width terms, then detector and sample descriptions, each with its length.
_TRAILER = struct.Struct("<h2x3f12x228x64p64p128x")
_LINEAR, _QUADRATIC = -101, -102
_TICKS_PER_S = 50


def recognises(data: bytes) -> bool:
    return data.startswith(b"\xff\xff")


def read(data: bytes) -> list[Spectrum]:
    if len(data) < _HEADER.size:
        raise InputError(f"byte {len(data)}: the file ends inside the .Chn header; copy it again")
    _, _, _, second, real, live, date, clock, first, channels = _HEADER.unpack_from(data)
    # The field has 16 bits, so some writers leave it at zero and let the size speak.
    if not channels and (room := len(data) - _HEADER.size - _TRAILER.size) > 0 and room & (room - 1) == 0:
        channels = room // 4
    end = _HEADER.size + 4 * channels
    if len(data) < end:
        raise InputError(
            f"byte {len(data)}: the file ends after {(len(data) - _HEADER.size) // 4} of its "
            f"{channels} channels; copy it again"
        )
    warnings: list[str] = []
    calibration, detector, title = _trailer(data, end, warnings)
    spectrum = checked(
        np.pad(np.frombuffer(data, "<u4", channels, _HEADER.size), (first, 0)),
        live_s=live / _TICKS_PER_S,
        real_s=real / _TICKS_PER_S,
        started=_started(date, clock, second, warnings),
        calibration=calibration,
        title=title,
        detector=detector,
        warnings=warnings,
    )
    return [without_times(spectrum)]


def _trailer(data: bytes, at: int, warnings: list[str]) -> tuple[list[float] | None, str, str]:
    trailer = data[at : at + _TRAILER.size]
    if not trailer.strip(b"\0"):
        return None, "", ""
    kind, *terms, detector, title = _TRAILER.unpack(trailer.ljust(_TRAILER.size, b"\0"))
    if kind not in (_LINEAR, _QUADRATIC):
        raise InputError(
            f"byte {at}: no .Chn trailer follows the last channel, so the header's channel count is "
            "wrong or the file is damaged"
        )
    if len(trailer) < _TRAILER.size:
        warnings.append(f"byte {len(data)}: the trailer is cut short, so calibration or title may be missing")
    calibration = [single(term) for term in terms[: 3 if kind == _QUADRATIC else 2]]
    return calibration if len(trailer) >= 16 else None, field_text(detector), field_text(title)


def _started(date: bytes, clock: bytes, second: bytes, warnings: list[str]) -> datetime | None:
    day, time = date.decode("latin-1"), (clock + second).decode("latin-1")
    if not day[2:5].isalpha():
        return None
    # Some writers give the seconds as a binary number, or not at all.
    seconds = time[4:] if time[4:].strip().isdecimal() else str(int.from_bytes(second, "little") % 60)
    century = "20" if day[7] == "1" else "19"
    time = ":".join(part.strip(" \0") or "0" for part in (time[:2], time[2:4], seconds))
    return start_time(f"{day[:2]} {day[2:5]} {century}{day[5:7].replace(' ', '0')} {time}", warnings)


def encode(spectrum: Spectrum, lost: list[str]) -> bytes:
    counts = losses.whole_counts(spectrum, ".Chn", lost)
    if len(counts) > 32768 or counts.max() >= 2**31:
        raise InputError(".Chn holds at most 32,768 channels of 2,147,483,647 counts; write .spe or .n42")
    if spectrum.kind != "sample":
        lost.append(f".Chn cannot mark a spectrum as {spectrum.kind}")
    real, live = _ticks(spectrum.real_s, "real", lost), _ticks(spectrum.live_s, "live", lost)
    second, date, clock = _stamp(spectrum, lost)
    terms = energy.quadratic(spectrum, ".Chn", lost)
    detector, title = _field(spectrum.detector, "detector", lost), _field(spectrum.title, "title", lost)
    header = _HEADER.pack(-1, 1, 1, second, real, live, date, clock, 0, len(counts))
    return header + counts.astype("<u4").tobytes() + _TRAILER.pack(_QUADRATIC, *terms, detector, title)


def _ticks(seconds: float | None, name: str, lost: list[str]) -> int:
    if not seconds:
        return 0
    ticks = max(round(seconds * _TICKS_PER_S), 1)
    if ticks >= 2**31:
        raise InputError(f".Chn cannot hold a {name} time above 497 days; write .spe or .n42")
    if abs(ticks / _TICKS_PER_S - seconds) > 1e-6:
        lost.append(
            f".Chn counts time in steps of 20 ms: the {name} time became {ticks / _TICKS_PER_S:.2f} s"
        )
    return ticks


def _stamp(spectrum: Spectrum, lost: list[str]) -> tuple[bytes, bytes, bytes]:
    start = losses.wall_clock(spectrum, ".Chn", lost)
    if start and not 1900 <= start.year < 2100:
        lost.append(f".Chn cannot hold the year {start.year}: the start time was left out")
    elif start:
        date = f"{start:%d}{MONTHS[start.month - 1].title()}{start:%y}{int(start.year >= 2000)}"
        return f"{start:%S}".encode(), date.encode(), f"{start:%H%M}".encode()
    return b"00", b" " * 8, b"0000"


def _field(text: str, name: str, lost: list[str]) -> bytes:
    kept = losses.one_line(text).encode()[:63].decode(errors="ignore")
    if kept != losses.one_line(text):
        lost.append(f".Chn holds 63 bytes of the {name}: the rest was cut off")
    return kept.encode()
