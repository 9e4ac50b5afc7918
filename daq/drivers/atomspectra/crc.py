"""CRC-16/MODBUS. The standard library lacks it, and a Python loop is too slow for 34 kB a second."""

import numpy as np
from numpy.typing import NDArray

BLOCK = 512


def _effects() -> NDArray[np.uint16]:
    """A CRC is linear: row i holds what each byte value adds to it when BLOCK - 1 - i bytes follow."""
    rows = np.empty((BLOCK, 256), np.uint16)
    row = np.arange(256, dtype=np.uint16)
    for index in reversed(range(BLOCK)):
        for _ in range(8):
            row = (row >> 1) ^ ((row & 1) * np.uint16(0xA001))
        rows[index] = row
    return rows.ravel()


_EFFECTS = _effects()
_ROWS = np.arange(BLOCK) * 256


def crc16(data: bytes) -> int:
    crc = 0xFFFF
    for start in range(0, len(data), BLOCK):
        block = np.frombuffer(data[start : start + BLOCK], np.uint8)
        rows = _ROWS[-len(block) :]
        # The register acts as if it had been added to the next two bytes.
        low = int(_EFFECTS[rows[0] + (crc & 0xFF)])
        high = int(_EFFECTS[rows[1] + (crc >> 8)]) if len(block) > 1 else crc >> 8
        crc = low ^ high ^ int(np.bitwise_xor.reduce(_EFFECTS[rows + block]))
    return crc
