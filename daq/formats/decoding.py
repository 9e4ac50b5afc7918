"""From bytes to lines of text, whichever editor or system saved them."""

import codecs
import re
from typing import NamedTuple

from daq.errors import InputError
from daq.formats import limits

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,80}?encoding\s*=\s*["']([\w.-]{1,30})["']""", re.IGNORECASE)
_CODE_PAGE = re.compile(r"cp\d+|iso8859-\d+|koi8-.|mac-\w+|shift_jis|euc_..|gb\w+|big5")

Line = tuple[int, str]
"""A line's number, from 1, and its text."""


class Decoded(NamedTuple):
    text: str
    guessed: str | None = None
    """The code page, if nothing in the file named it."""


def decode(data: bytes) -> Decoded:
    """The text, with `\\n` for every line end and without marks or padding."""
    text, guessed = _characters(data)
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    return Decoded(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed)


def _characters(data: bytes) -> Decoded:
    if wide := _wide_encoding(data):
        try:
            return Decoded(data.decode(wide))
        except UnicodeDecodeError as error:
            raise InputError(
                f"byte {error.start}: the {wide.upper()} text is damaged or cut short; copy the file again"
            ) from None
    # UTF-8 comes before a declaration, because editors convert a file and leave that as it was.
    for encoding in filter(None, ("utf-8", _declared(data))):
        try:
            return Decoded(data.decode(encoding))
        except UnicodeDecodeError:
            continue
    # A stray byte must not garble all the other characters of a UTF-8 file.
    mended = data.decode(errors="replace")
    if 3 * mended.count("\ufffd") < len(mended) - len(mended.encode("ascii", errors="ignore")):
        return Decoded(mended, "UTF-8")
    # Western words have an accent here and there, while Cyrillic ones are high bytes throughout.
    page = "Windows-1251" if re.search(rb"[\xc0-\xff]{4}", data) else "Windows-1252"
    return Decoded(data.removeprefix(codecs.BOM_UTF8).decode(page, errors="replace"), page)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = data[0:2000:2], data[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and letters.count(0) < 0.02 * len(letters):
            return encoding
    return None


def _declared(data: bytes) -> str | None:
    match = _DECLARED.match(data)
    try:
        name = codecs.lookup(match[1].decode()).name if match else ""
    except LookupError:
        return None
    return name if _CODE_PAGE.fullmatch(name) else None


def lines(text: str) -> list[Line]:
    """The lines that are not blank, trimmed."""
    check_lines(text)
    return [(number, line) for number, raw in enumerate(text.split("\n"), 1) if (line := raw.strip())]


def check_lines(text: str) -> None:
    if text.count("\n") > limits.LINES:
        raise InputError(f"more than {limits.LINES:,} lines, which is the limit; split the file")


def field_text(data: bytes) -> str:
    """A text field of a binary file."""
    data = data.partition(b"\0")[0]
    try:
        return data.decode().strip()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace").strip()
