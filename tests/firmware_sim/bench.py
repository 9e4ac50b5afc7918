"""A firmware with no port and a clock that the test moves."""

import numpy as np

from firmware_sim import Simulator


class Bench:
    def __init__(self, protocol, **arguments):
        self.sim = Simulator(protocol, **{"speed": 0, "seed": 1} | arguments)
        self.firmware = self.sim._firmware

    def ask(self, request):
        self.firmware.mca.sync()
        data = bytes.fromhex(request) if isinstance(request, str) else request
        return b"".join(message.data for message in self.firmware.receive(data))

    def wait(self, seconds):
        """Returns what was pushed at the end of that time."""
        self.sim.advance(seconds)
        if self.sim.now() < self.firmware.next_push_s:
            return b""
        return b"".join(message.data for message in self.firmware.push())

    def truth(self):
        return self.sim.truth()

    def measurement(self, index=-1):
        measurement = self.truth()["measurements"][index]
        return measurement | {"counts": np.array(measurement["counts"])}
