"""A hostile cable: what can happen to a transmission."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from firmware_sim.choices import choose
from firmware_sim.firmware.base import Firmware, Message

# With the probability per transmission that a fault has when it is given none.
FAULTS = {
    "corrupt": 0.05,
    "drop": 0.05,
    "split": 0.5,
    "garbage": 0.05,
    "stall": 0.02,
    "empty": 0.05,
    "unknown": 0.05,
    "reboot": 0.005,
    "unplug": 0.005,
}

Piece = tuple[float, bytes]  # the wall-clock seconds of silence before it, and the bytes


def fault_named(name: str) -> str:
    return choose("fault", name, {name: name for name in FAULTS})


class Faults:
    def __init__(self, rng: np.random.Generator, stall_s: float) -> None:
        self._rng = rng
        self._stall_s = stall_s
        self._chances: dict[str, float] = {}
        self._injected: list[tuple[str, bool]] = []

    def set(self, chances: Mapping[str, float]) -> None:
        for name, chance in chances.items():
            if not 0 <= chance <= 1:
                raise ValueError(f"the probability of the fault {name!r} must lie between 0 and 1")
        self._chances = {fault_named(name): chance for name, chance in chances.items()}

    def inject(self, name: str, readout: bool) -> None:
        self._injected.append((fault_named(name), readout))

    def pick(self, message: Message) -> list[str]:
        """The faults that strike this transmission. Injected ones strike one at a time, in order."""
        names = {name for name, chance in self._chances.items() if self._rng.random() < chance}
        for name, readout in self._injected:
            if message.measurement is not None or not readout:
                self._injected.remove((name, readout))
                names.add(name)
                break
        return [name for name in FAULTS if name in names]

    def damage(self, data: bytes, names: list[str], firmware: Firmware) -> list[Piece]:
        rng = self._rng
        if "empty" in names:
            data = firmware.emptied(data)
        if "corrupt" in names and data:
            at = int(rng.integers(len(data)))
            data = data[:at] + bytes([data[at] ^ 1 << int(rng.integers(8))]) + data[at + 1 :]
        if "drop" in names and data:
            at = int(rng.integers(len(data)))
            data = data[:at] + data[at + int(rng.integers(1, 65)) :] if rng.random() < 0.5 else b""
        if "unknown" in names:
            data = firmware.unknown() + data
        if "garbage" in names:
            data = rng.bytes(int(rng.integers(1, 33))) + data
        pieces = self._split(data) if "split" in names and len(data) > 1 else [(0.0, data)]
        if "stall" in names:
            pieces[0] = self._stall_s, pieces[0][1]
        return pieces

    def _split(self, data: bytes) -> list[Piece]:
        # One cut falls in the header, where parsers most often go wrong.
        early = int(self._rng.integers(1, min(len(data), 8)))
        cuts = sorted({0, early, *self._rng.integers(1, len(data), 3).tolist(), len(data)})
        return [(self._rng.uniform(0.001, 0.008), data[start:end]) for start, end in pairwise(cuts)]
