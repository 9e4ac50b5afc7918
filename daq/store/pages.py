"""Rows found in the store's pages themselves, where the tree above them or the list of tables is lost.

The layout is that of https://sqlite.org/fileformat.html
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from daq.store import database, stamps

Values = list[int | float | str | bytes | None]

_MAGIC = b"SQLite format 3\0"
_HEADER = struct.Struct(">16sH42xI4xI")  # Magic, page size, user version, application id.
_PAGE_SIZES = 512, 1024, 2048, 4096, 8192  # Tried where the header is lost.
_TRIAL_BYTES = 4 << 20
_TABLE_LEAF, _FREE = 13, 2  # A page's first byte, and its kind in the pointer map.
_LEAF_HEADER, _MAP_ENTRY = 8, 5  # Bytes.
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # By serial type.
_CONSTANTS = {0: None, 8: 0, 9: 1}
_FLOAT, _FIRST_STRING = 7, 12


class Header(NamedTuple):
    page_bytes: int
    version: int
    application: int


def header_of(path: Path) -> Header | None:
    with suppress(OSError, struct.error), path.open("rb") as file:
        magic, page_bytes, version, application = _HEADER.unpack(file.read(_HEADER.size))
        if magic == _MAGIC and page_bytes in _PAGE_SIZES:
            return Header(page_bytes, version, application)
    return None


def rows_in(path: Path) -> Iterator[Values]:
    """Of all tables, in no order. It takes from this process any lock that SQLite holds on the file."""
    header = header_of(path)
    with path.open("rb", buffering=0) as file:
        if header:
            pages = _Pages(path, file, header.page_bytes)
        else:
            pages = max((_Pages(path, file, size) for size in _PAGE_SIZES), key=_Pages.first_rows)
        yield from pages.rows()


class _Pages:
    """The file, with what its log holds laid over it."""

    def __init__(self, path: Path, file: BinaryIO, page_bytes: int) -> None:
        self._file, self._size = file, page_bytes
        self._logged = stamps.logged_pages(database.log_of(path), page_bytes)
        self._count = max([path.stat().st_size // page_bytes, *self._logged])

    def first_rows(self) -> int:
        """How many the file begins with. Under a wrong page size, only some are found."""
        return sum(1 for _ in self.rows(_TRIAL_BYTES // self._size))

    def rows(self, most_pages: int = database.MOST_PAGES) -> Iterator[Values]:
        span, kinds = self._size // _MAP_ENTRY + 1, b""
        for number in range(2, min(self._count, most_pages) + 1):
            page, entry = self._page(number), (number - 2) % span
            if not entry:
                kinds = page[::_MAP_ENTRY]
            # A free page keeps rows that have since been changed or removed.
            elif page[0] == _TABLE_LEAF and kinds[entry - 1] != _FREE:
                for cell in range(min(int.from_bytes(page[3:5]), self._size // 2)):
                    pointer = _LEAF_HEADER + 2 * cell
                    with suppress(ValueError, LookupError, struct.error):
                        yield _values(self._record(page, int.from_bytes(page[pointer : pointer + 2])))

    def _page(self, number: int) -> bytes:
        return self._logged.get(number) or _read(self._file, (number - 1) * self._size, self._size)

    def _record(self, page: bytes, at: int) -> bytes:
        length, at = _varint(page, at)
        _, at = _varint(page, at)  # The row's number.
        most, least, carried = self._size - 35, (self._size - 12) * 32 // 255 - 23, self._size - 4
        if length <= most:
            return page[at : at + length]
        if length > self._count * carried:
            raise ValueError("longer than the file")
        here = least + (length - least) % carried
        here = here if here <= most else least
        parts, following = [page[at : at + here]], int.from_bytes(page[at + here : at + here + 4])
        for _ in range((length - here + carried - 1) // carried):
            if not 1 < following <= self._count:
                raise ValueError("its chain of pages is broken")
            page = self._page(following)
            parts.append(page[4:])
            following = int.from_bytes(page[:4])
        return b"".join(parts)[:length]


def _read(file: BinaryIO, start: int, size: int) -> bytes:
    try:
        file.seek(start)
        return file.read(size).ljust(size, b"\0")
    except OSError:  # A bad sector.
        return bytes(size)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """The number, and where it ends."""
    number = 0
    for end in range(at, at + 8):
        number = number << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return number, end + 1
    return number << 8 | data[at + 8], at + 9


def _values(record: bytes) -> Values:
    values: Values = []
    body, at = _varint(record, 0)
    end = body
    while at < body:
        kind, at = _varint(record, at)
        start = end
        if kind in _CONSTANTS:
            values.append(_CONSTANTS[kind])
        elif kind == _FLOAT:
            end += 8
            values.append(struct.unpack_from(">d", record, start)[0])
        elif kind < _FIRST_STRING:
            end += _INTEGER_BYTES[kind]
            values.append(int.from_bytes(record[start:end], signed=True))
        else:
            end += (kind - _FIRST_STRING) // 2
            values.append(record[start:end].decode() if kind % 2 else record[start:end])
    if end != len(record):
        raise ValueError("its values do not fill it")
    return values
