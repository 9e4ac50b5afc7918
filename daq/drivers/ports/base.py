"""A port moves bytes. It can be opened again after it has been closed or lost."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

OnData: TypeAlias = Callable[[bytes, float], None]
OnLost: TypeAlias = Callable[[str], None]


class Port(ABC):
    def __init__(self, name: str) -> None:
        self.name = name

    @abstractmethod
    async def open(self, on_data: OnData, on_lost: OnLost) -> None:
        """Raises `LinkLost`. The callbacks run on the event loop; data comes with its arrival time."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Never blocks. A failure is reported to `on_lost`."""

    @abstractmethod
    async def close(self) -> None:
        """Quick, and safe on a port that is not open."""

    def wanted(self) -> None:  # noqa: B027
        """Someone is waiting for bytes. Only a replay cares."""
