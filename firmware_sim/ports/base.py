"""What a simulator needs of a port."""

from abc import ABC, abstractmethod

LOOPBACK = "127.0.0.1"
READ_SIZE = 4096  # which bounds the replies that one step can owe


class Port(ABC):
    """No method blocks."""

    url: str
    plugged = True
    hosts = 0  # how many have come so far: what was meant for one must not reach the next

    @property
    @abstractmethod
    def host(self) -> int | None:
        """The file descriptor that leads to the host, if one is there."""

    @abstractmethod
    def watched(self) -> list[int]:
        """The file descriptors to wait on. With none, the port has to be polled."""

    @abstractmethod
    def read(self) -> bytes:
        """What has arrived. This is also where hosts come and go."""

    @abstractmethod
    def write(self, data: bytes) -> int:
        """Returns how many bytes were taken."""

    def unplug(self) -> None:
        self.plugged = False

    def plug(self) -> None:
        self.plugged = True

    @abstractmethod
    def close(self) -> None: ...
