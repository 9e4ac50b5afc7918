"""A profile kept in a file of its own, as `--profile` names it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from daq.errors import InputError
from daq.files import write_atomically
from daq.text import printable

if TYPE_CHECKING:
    from online import Profile

__all__ = ["load_profile", "save_profile"]

_MAX_BYTES = 16 << 20


def load_profile(path: str | os.PathLike[str], *, missing_ok: bool = False) -> "Profile | None":
    """The profile in `path`, or None if there is no such file and that is allowed."""
    name = printable(path)
    try:
        with Path(path).open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except FileNotFoundError:
        if missing_ok:
            return None
        raise InputError(
            f"{name}: no such profile; make one with `peakwatch analyze --learn FILE --profile {name}`"
        ) from None
    except OSError as error:
        raise InputError(f"{name}: cannot read the profile: {error.strerror}; check the path") from error

    from daq.formats.decoding import decode
    from online import Profile

    try:
        if len(data) > _MAX_BYTES:
            raise ValueError("far too large")
        return Profile.from_json(decode(data).text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name}: not a usable profile ({printable(error)}); name another, or learn a new one"
        ) from error


def save_profile(path: str | os.PathLike[str], profile: "Profile") -> None:
    write_atomically(path, profile.to_json())
