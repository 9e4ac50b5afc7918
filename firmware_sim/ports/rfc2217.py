"""A serial device server that speaks RFC 2217."""

import struct
from types import SimpleNamespace
from typing import Any

from serial.rfc2217 import PortManager

from firmware_sim.ports.tcp import TcpPort


def _uart() -> Any:
    """Takes whatever line settings the host asks for."""
    settings = {"baudrate": 115200, "bytesize": 8, "parity": "N", "stopbits": 1}
    low = dict.fromkeys(("xonxoff", "rtscts", "break_condition", "dtr", "rts", "ri", "cd"), False)
    purges = dict.fromkeys(("reset_input_buffer", "reset_output_buffer"), lambda: None)
    return SimpleNamespace(**settings, **low, **purges, cts=True, dsr=True)


class Rfc2217Port(TcpPort):
    SCHEME = "rfc2217"

    def __init__(self, port: int) -> None:
        super().__init__(port)
        self._unsent = bytearray()  # escaped, so it must leave whole
        self._manager: PortManager | None = None

    def read(self) -> bytes:
        hosts = self.hosts
        data = super().read()
        if self.hosts != hosts:
            self._unsent.clear()
            connection: Any = SimpleNamespace(write=self._unsent.extend)
            self._manager = PortManager(_uart(), connection)
        try:
            data = b"".join(self._manager.filter(data)) if self._manager else b""
        except (KeyError, TypeError, ValueError, struct.error):  # pyserial's answers to a bad negotiation
            self._hang_up()
            return b""
        self._flush()
        return data

    def write(self, data: bytes) -> int:
        self._flush()
        if self._unsent:
            return 0
        self._unsent += data.replace(b"\xff", b"\xff\xff")
        self._flush()
        return len(data)

    def _flush(self) -> None:
        if self._unsent:
            del self._unsent[: super().write(bytes(self._unsent))]
