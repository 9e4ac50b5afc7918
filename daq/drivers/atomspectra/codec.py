"""The framed protocol ("shproto"), sweeps put together from chunks, and the two long text replies."""

import math
import re
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from daq.drivers.atomspectra.crc import crc16
from daq.drivers.base import Counts
from daq.drivers.framing import Corrupt, Lines

CHANNELS = 8192
SWEEP_SIZE = 34_000
CHUNK, TEXT, STATISTICS = 1, 3, 4
START, END = b"\xfe", b"\xa5"
_SPECIAL = re.compile(b"[\xfd\xfe\xa5]")
_ESCAPED = re.compile(b"\xfd(.)", re.DOTALL)


@dataclass(frozen=True)
class Frame:
    type: int
    payload: bytes


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True, eq=False)
class Sweep:
    number: int
    counts: Counts


@dataclass(frozen=True)
class Statistics:
    after_sweep: int
    elapsed_s: int
    rejected: int


def encode(command: str) -> bytes:
    """Only text can be sent, which rules out the bootloader's frames."""
    body = bytes([TEXT]) + command.encode("ascii")
    body += crc16(body).to_bytes(2, "little")
    return b"\xff" + START + _SPECIAL.sub(lambda found: bytes([0xFD, found[0][0] ^ 0xFF]), body) + END


class Frames:
    def __init__(self) -> None:
        self._pieces = Lines(END, limit=2 * 4 * CHANNELS + 64)

    def feed(self, data: bytes) -> list[Frame | Corrupt]:
        frames: list[Frame | Corrupt] = []
        for piece in self._pieces.feed(data):
            if isinstance(piece, Corrupt):
                frames.append(piece)
                continue
            _, started, body = piece.rpartition(START)
            body = _ESCAPED.sub(lambda found: bytes([found[1][0] ^ 0xFF]), body)
            intact = started and len(body) >= 3 and crc16(body) == 0
            frames.append(Frame(body[0], body[1:-2]) if intact else Corrupt())
        return frames

    def reset(self) -> None:
        self._pieces.reset()


class Messages:
    """Gives a sweep only if every channel of it arrived."""

    def __init__(self) -> None:
        self._frames = Frames()
        self._sweep = bytearray()
        self._number = 0

    def feed(self, data: bytes) -> list[Text | Sweep | Statistics | Corrupt]:
        return [message for frame in self._frames.feed(data) if (message := self._interpret(frame))]

    def reset(self) -> None:
        """Frames find their own start, so only the sweep under way is dropped."""
        self._sweep.clear()

    def _interpret(self, frame: Frame | Corrupt) -> Text | Sweep | Statistics | Corrupt | None:
        if isinstance(frame, Corrupt):
            return frame
        payload = frame.payload
        if frame.type == TEXT:
            return Text(payload.decode("ascii", "replace"))
        if frame.type == STATISTICS and len(payload) >= 10:
            rejected = int.from_bytes(payload[10:14], "little") if len(payload) >= 14 else 0
            return Statistics(self._number, int.from_bytes(payload[:4], "little"), rejected)
        if frame.type == CHUNK and len(payload) % 4 == 2:
            return self._add(int.from_bytes(payload[:2], "little"), payload[2:])
        return None

    def _add(self, first: int, counts: bytes) -> Sweep | None:
        if first == 0:
            self._number += 1
            self._sweep.clear()
        if 4 * first != len(self._sweep):
            self._sweep.clear()
            return None
        self._sweep += counts
        if len(self._sweep) < 4 * CHANNELS:
            return None
        whole, self._sweep = self._sweep, bytearray()
        return Sweep(self._number, np.frombuffer(whole, "<u4", CHANNELS).astype(np.int64))


def decode_settings(text: str) -> dict[str, float]:
    """The numbers in the reply to -inf, by name. Arrays and OFF are left out."""
    words = re.sub(r"\[[^\]]*\]", " [] ", text).split()
    pairs = zip(words, words[1:], strict=False)  # noqa: RUF007
    number = re.compile(r"-?\d{1,15}(\.\d*)?")
    return {name: float(value) for name, value in pairs if name[0].isalpha() and number.fullmatch(value)}


def decode_calibration(text: str) -> tuple[tuple[float, ...] | None, str | None]:
    """The energy polynomial and the serial number in the reply to -cal."""
    words = re.findall(r"\b[0-9A-Fa-f]{8}\b", text)
    serial = words[39] if len(words) > 39 else None
    digits = "".join(words[:10])
    if len(words) < 11 or zlib.crc32(digits.encode()) != int(words[10], 16):
        return None, serial
    terms = list(struct.unpack(">5d", bytes.fromhex(digits)))
    while terms and terms[-1] == 0:
        terms.pop()
    return (tuple(terms) if len(terms) > 1 and all(map(math.isfinite, terms)) else None), serial
