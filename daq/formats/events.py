"""Event lists as text, an event a line and a detector a column; and matrices as NumPy saves them."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.formats import delimited
from daq.formats.decoding import decode
from daq.formats.values import is_comment, shown, to_number
from daq.text import printable

__all__ = ["read_events", "read_matrix"]

FILE_BYTES = 512 << 20
_MAYBE_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")


def read_events(path: Path, columns: tuple[int, int]) -> NDArray[np.int64]:
    """A row of two channels per event, from columns counted from 1."""
    try:
        with path.open("rb") as file:
            data = file.read(FILE_BYTES + 1)
        if len(data) > FILE_BYTES:
            raise InputError(
                f"larger than the limit of {FILE_BYTES >> 20} MiB; histogram it and save it as .npy"
            )
        return _events(decode(data).text, [column - 1 for column in columns])
    except (OSError, InputError) as error:
        raise _named(path, error) from None


def read_matrix(path: Path) -> NDArray[Any]:
    try:
        # Mapped, so that a header cannot claim more memory than the file holds.
        return np.asarray(np.lib.format.open_memmap(path, "r"))
    except OSError as error:
        raise _named(path, error) from None
    except Exception:  # NumPy parses the header as Python, and passes on whatever that raises.
        raise _named(
            path, InputError("this is no whole NumPy array of numbers; save it with numpy.save")
        ) from None


def _named(path: Path, error: Exception) -> InputError:
    cause = f"cannot be read ({error.strerror}); check the path" if isinstance(error, OSError) else error
    return InputError(printable(f"{path}: {cause}"))


def _events(text: str, columns: list[int]) -> NDArray[np.int64]:
    if "\0" in text:
        raise InputError("this is binary data; give a text file with an event a line, or a matrix as .npy")
    stream, number = io.StringIO(text), 0
    while line := stream.readline():
        number += 1
        delimiter = next((mark for mark in ";|\t," if mark in line.strip()), " ")
        cells = [cell for cell in delimited.split(line, delimiter) if cell]
        numbers = sum(to_number(cell) is not None for cell in cells)
        if numbers >= 2 and 2 * numbers >= len(cells) and not is_comment(line.lstrip(' \t"')):
            break
    else:
        raise InputError("found no line with two numbers; give an event a line and a detector a column")
    stream.seek(start := stream.tell() - len(line))
    # Plain whole numbers are read at once; all else line by line, which can name the place of a fault.
    with contextlib.suppress(ValueError, OverflowError):
        table = np.loadtxt(stream, np.int64, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
        if table.shape[1] > max(columns) and table[:, columns].min() >= 0:
            return table[:, columns]
    stream.seek(start)
    width, events = len(delimited.split(line, delimiter)), []
    for at, line in enumerate(stream, number):
        if line.strip(' \t\n,;|"\u00a0') and not is_comment(line.lstrip(' \t"')):
            cells = delimited.split(line, delimiter)
            if len(cells) <= max(columns) or (delimiter in " ," and len(cells) > width):
                raise InputError(f"line {at} has {len(cells)} columns; mend or remove it, or see --columns")
            events.append([_channel(cells[column], f"line {at}, column {column + 1}") for column in columns])
    return np.array(events, dtype=np.int64)


def _channel(cell: str, place: str) -> int:
    if _MAYBE_THOUSANDS.fullmatch(cell):
        raise InputError(f"{place}: {shown(cell)} may mark thousands or decimals; save plain whole numbers")
    value = to_number(cell)
    if value is None or not 0 <= value < 1e15 or not value.is_integer():
        raise InputError(f"{place}: expected a channel, a whole number from 0 up, but found {shown(cell)}")
    return int(value)
