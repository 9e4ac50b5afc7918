"""The analysis of a device's newest readout. Older ones that still wait are shed."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from functools import partial

from daq.daemon import messages
from daq.daemon.analyst import NOT_CALIBRATED, Analysed, Analyst, ProfileVersion
from daq.daemon.device import Device
from daq.daemon.provenance import Origin
from daq.daemon.workers import SLOW_S, Lane, Workers
from daq.store import Snapshot
from online.assay.interpretation import Interpretation

Suited = tuple[Analyst, ProfileVersion]

OVERDUE_S = 120.0
# While finished measurements pile up, it rests this many times as long as it took, within reason.
REST_FACTOR, LONGEST_REST_S = 4, 5.0


class LiveAnalysis:
    def __init__(
        self, device: Device, workers: Workers, suited: Callable[[Origin, ProfileVersion], Awaitable[Suited]]
    ) -> None:
        self._device, self._workers, self._suited = device, workers, suited
        self._waiting: Snapshot | None = None
        self._arrived = asyncio.Event()
        self._amendments = 0  # Changes of the profile by request.

    def offer(self, snapshot: Snapshot) -> None:
        self._device.readouts_shed += self._waiting is not None
        self._waiting = snapshot
        self._arrived.set()

    def begin_anew(self) -> None:
        """The last answer holds the old names and background, and a device at rest has no next readout."""
        self._amendments += 1
        if self._device.snapshot:
            self._waiting = self._device.snapshot
            self._arrived.set()

    async def run(self, is_shut: Callable[[], bool]) -> None:
        device, amendments = self._device, 0
        previous: Interpretation | None = None
        suited_for: tuple[Origin, ProfileVersion] | None = None
        while True:
            await self._arrived.wait()
            self._arrived.clear()
            snapshot, self._waiting, in_use = self._waiting, None, device.in_use
            assert snapshot and in_use
            if is_shut():
                device.readouts_shed += 1
                continue
            if amendments != self._amendments:
                previous, amendments = None, self._amendments
            try:
                if suited_for != (origin := Origin.of(snapshot), in_use):
                    suited = await self._suited(origin, in_use)
                    suited_for = origin, in_use
                snapshot, outcome, took_s = await self._in_turn(snapshot, suited, previous)
                if self._waiting is snapshot and amendments == self._amendments:
                    self._waiting, device.readouts_shed = None, device.readouts_shed + 1
                    self._arrived.clear()
                payload = messages.peaks(device.name, snapshot, outcome.fields, in_use.version)
                device.live = Analysed(
                    snapshot, outcome.analysis, outcome.fields, None, outcome, in_use.version
                )
                device.publish("peaks", payload)
            except Exception as error:
                device.alarms.failed("live_analysis", "could not analyse a readout", error)
                device.readouts_shed += 1
                previous = None
            else:
                device.alarms.set("live_analysis", False, "readouts are analysed again")
                self._judge_calibration(NOT_CALIBRATED in outcome.fields["flags"])
                device.readouts_analysed += 1
                previous = outcome
                if device.stored.seq > device.analysed.seq + 1:
                    await asyncio.sleep(min(REST_FACTOR * took_s, LONGEST_REST_S))

    async def _in_turn(
        self, snapshot: Snapshot, suited: Suited, previous: Interpretation | None
    ) -> tuple[Snapshot, Interpretation, float]:
        alarm = partial(self._device.alarms.set, "live_analysis", True)
        crowded = (
            f"no readout was analysed for {OVERDUE_S:g} s, as the host is overloaded; region alarms wait"
        )
        overdue = asyncio.get_running_loop().call_later(OVERDUE_S, alarm, crowded)
        try:
            return await self._workers.call(
                Lane(self._device.name, "readout"),
                partial(self._analyse_newest, snapshot, *suited, previous),
                partial(alarm, f"a readout is taking over {SLOW_S:g} s to analyse"),
            )
        finally:
            overdue.cancel()

    def _analyse_newest(
        self, snapshot: Snapshot, analyst: Analyst, suited: ProfileVersion, previous: Interpretation | None
    ) -> tuple[Snapshot, Interpretation, float]:
        """On a worker. A newer readout may have come while this one waited for its turn."""
        if (newer := self._waiting) and Origin.of(newer) == Origin.of(snapshot):
            snapshot = newer
        began = time.thread_time()
        outcome = analyst.analyze(snapshot, suited, previous, running=True)
        return snapshot, outcome, time.thread_time() - began

    def _judge_calibration(self, withheld: bool) -> None:
        message = (
            "the calibration was made for another analyzer or number of channels, and is not used; "
            "calibrate again, or change calibration_kev or the profile file"
        )
        self._device.alarms.set("calibration", withheld, message if withheld else "the calibration applies")
