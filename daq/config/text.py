"""Small text files, as editors save them."""

import codecs
from pathlib import Path

from daq.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, what: str) -> str:
    """Decode by the byte-order mark, else as UTF-8. A code page is never guessed: paths depend on it."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}; check the path") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text; save the {what} as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text; save the {what} as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
