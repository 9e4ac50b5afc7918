"""Bytes in, messages out, with no I/O: the parts that the codecs share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

M = TypeVar("M")


@dataclass(frozen=True)
class Corrupt:
    """Stands in for bytes that were no message."""


class Decoder(Protocol):
    def feed(self, data: bytes) -> Sequence[object]:
        """The messages completed by `data`. They must not depend on how the bytes were split."""

    def reset(self) -> None:
        """Forget a half-received message."""


class Sized(ABC, Generic[M]):
    """Decodes messages whose header gives their length, and finds the next after a damaged one."""

    header_size: int

    def __init__(self) -> None:
        self._buffer = bytearray()
        self.hunting = False

    @abstractmethod
    def length(self, header: bytes) -> int | None:
        """Of the whole message, or None if none begins so."""

    @abstractmethod
    def parse(self, frame: bytes) -> M | None:
        """None if the check fails."""

    @abstractmethod
    def candidate(self, buffer: bytearray) -> int:
        """The first index after 0 at which a header may begin, or -1."""

    def feed(self, data: bytes) -> list[M | Corrupt]:
        buffer = self._buffer
        buffer += data
        messages: list[M | Corrupt] = []
        while len(buffer) >= self.header_size:
            length = self.length(bytes(buffer[: self.header_size]))
            if length is not None and len(buffer) < length:
                break
            message = None if length is None else self.parse(bytes(buffer[:length]))
            if message is not None:
                messages.append(message)
                self.hunting = False
                del buffer[:length]
                continue
            if not self.hunting:
                messages.append(Corrupt())
                self.hunting = True
            start = self.candidate(buffer)
            del buffer[: start if start > 0 else len(buffer) - self.header_size + 1]
        return messages

    def reset(self) -> None:
        self._buffer.clear()
        self.hunting = False


class Lines:
    """Decodes messages that end in a terminator, as `bytes` without it."""

    def __init__(self, end: bytes = b"\n", limit: int = 1 << 20) -> None:
        if len(end) != 1:
            raise ValueError("the terminator must be one byte")
        self._end, self._limit = end, limit
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[bytes | Corrupt]:
        *ended, rest = data.split(self._end)
        if ended:
            ended[0] = bytes(self._buffer) + ended[0]
            self._buffer.clear()
        # One byte over the limit is enough to remember that the line is too long.
        self._buffer += rest[: self._limit + 1 - len(self._buffer)]
        return [line if len(line) <= self._limit else Corrupt() for line in ended]

    def reset(self) -> None:
        self._buffer.clear()
