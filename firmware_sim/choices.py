"""Look a name up, and say what there is when it is not there."""

from collections.abc import Mapping
from typing import TypeVar

T = TypeVar("T")


def choose(what: str, name: str, known: Mapping[str, T]) -> T:
    """The entry called `name`, whatever its case and hyphens: Cs-137 is cs137."""
    for key, value in known.items():
        if _plain(key) == _plain(name):
            return value
    raise ValueError(f"unknown {what} {name!r}: choose from {', '.join(known)}")


def _plain(name: str) -> str:
    return name.strip().lower().replace("-", "").replace("_", "")
