"""A serial device server: the device's bytes over TCP, for one host at a time."""

import socket

from firmware_sim.ports.base import LOOPBACK, READ_SIZE, Port


class TcpPort(Port):
    SCHEME = "socket"

    def __init__(self, port: int) -> None:
        self._listener = socket.create_server((LOOPBACK, port))
        self._listener.setblocking(False)
        self._client: socket.socket | None = None
        self.url = f"{self.SCHEME}://{LOOPBACK}:{self._listener.getsockname()[1]}"

    @property
    def host(self) -> int | None:
        return self._client.fileno() if self._client else None

    def watched(self) -> list[int]:
        return [each.fileno() for each in (self._listener, self._client) if each]

    def read(self) -> bytes:
        # The old host's goodbye comes first, or one that reconnects would be turned away.
        data = self._receive()
        if not data:
            self._accept()
        return data

    def _receive(self) -> bytes:
        if not self._client:
            return b""
        try:
            data = self._client.recv(READ_SIZE)
        except BlockingIOError:
            return b""
        except OSError:
            data = b""
        if not data:
            self._hang_up()
        return data

    def _accept(self) -> None:
        try:
            client, _ = self._listener.accept()
        except OSError:
            return
        # Listening on while unplugged keeps the port's number from being given away.
        if not self.plugged or self._in_use():
            client.close()
            return
        self._hang_up()
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client = client
        self.hosts += 1

    def _in_use(self) -> bool:
        try:
            return bool(self._client and self._client.recv(1, socket.MSG_PEEK))
        except OSError as error:
            return isinstance(error, BlockingIOError)

    def write(self, data: bytes) -> int:
        try:
            return self._client.send(data) if self._client else len(data)
        except BlockingIOError:
            return 0
        except OSError:
            self._hang_up()
            return len(data)

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def unplug(self) -> None:
        self._hang_up()
        super().unplug()

    def close(self) -> None:
        self._hang_up()
        self._listener.close()
