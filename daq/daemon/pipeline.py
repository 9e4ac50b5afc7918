"""A device's analysis: every finished measurement, and the profile that its live analysis shares."""

import asyncio
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from daq.config.answers import SampleConfig
from daq.daemon import messages, versions
from daq.daemon.adoption import Proposal
from daq.daemon.analyst import Analysed, Analyst, ProfileVersion
from daq.daemon.device import Device
from daq.daemon.dose_rate import DoseRate
from daq.daemon.live import LiveAnalysis
from daq.daemon.lookout import Lookout
from daq.daemon.provenance import Origin, Provenance, earlier_profile
from daq.daemon.workers import SLOW_S, Lane, Workers
from daq.errors import InputError, PeakwatchError
from daq.mqtt import encoding
from daq.store import DamagedRecordError, ProfileRecord, Snapshot, Stored
from daq.text import printable
from online import Analysis
from online.assay.interpretation import Interpretation
from online.nuclides import LineTable
from online.nuclides.new_source.place import Detector

Propose = Callable[[Stored, Analyst, ProfileVersion], Proposal]

MOST_ATTEMPTS = 10
LEARN_EVERY = 5  # Measurements, while the analysis is behind.
FIRST_READOUT_S = 10.0  # How long a new calibration's analyzer is waited for, before older counts get it.
_FAILED = {**messages.NOT_ANALYSED, "flags": ["analysis_failed"]}


@dataclass(frozen=True)
class _Verdict:
    fields: Mapping[str, Any]
    in_use: ProfileVersion | None = None
    learned: ProfileRecord | None = None
    answer: Interpretation | None = None
    not_learned: Exception | None = None


class Pipeline:
    def __init__(self, device: Device, workers: Workers) -> None:
        self._device = device
        self._workers = workers
        self._recorder = device.recorder
        self._live, self._read_once = LiveAnalysis(device, workers, self._suited), asyncio.Event()
        self._changing_profile = asyncio.Lock()
        self._left_over = device.analysed.seq + 1 if device.analysed.seq < device.stored.seq else None
        self._analyst = Analyst(device.config)
        self._provenance = Provenance()
        if device.config.analysis.enabled:
            store, report = self._recorder.store, partial(device.latch, "damage")
            device.in_use = versions.resume(store, device.name, device.config.analysis, self._analyst, report)
            self._provenance = Provenance.recall(store, device.name, device.config)
            device.observers += [self._observe, DoseRate()]
            device.crowds = lambda: workers.crowds
        wanted = device.config.alarms.new_source
        self._lookout = Lookout(device, wanted, workers, self._detector) if wanted else None

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            if self._device.in_use:
                await self._workers.ready.wait()
                self._device.analysis = "on"
                self.publish_shape()
                tasks.create_task(self._live.run(partial(self._is_shut, "readout")))
                if self._lookout:
                    tasks.create_task(self._lookout.run(partial(self._is_shut, "watch")))
                with suppress(TimeoutError):
                    async with asyncio.timeout(0 if self._provenance.settled else FIRST_READOUT_S):
                        await self._read_once.wait()
            tasks.create_task(self._follow_measurements())

    def crashed(self, kind: str, cause: str) -> None:
        """This device's analysis ended the last process, and must not end this one too."""
        device = self._device
        device.set_controls(crashed=[*device.controls.get("crashed", ()), kind][-9:])
        outcome = "that spectrum is not analysed"
        if self._is_shut(kind):
            outcome = f"no {kind} is analysed until this is acknowledged"
        if kind == "measurement":
            device.set_controls(attempts={str(self._left_over): MOST_ATTEMPTS})
        device.latch("analysis_crashed", f"the analysis of a {kind} ended the daemon ({cause}); {outcome}")

    async def roll_back(self, version: int) -> int:
        """Return the number of the new version."""
        device = self._device
        self._profile()
        async with self._changing_profile:
            arguments = self._recorder.store, device.name, version, self._analyst
            device.in_use = in_use = await self._recorder.write(versions.roll_back, *arguments)
        await self._show_anew()
        return in_use.version

    async def adopt(self, stored: Stored, propose: Propose, preview: bool) -> dict[str, Any]:
        """Make the next version of the profile from a measurement, or only say what that would be."""
        device, origin = self._device, Origin.of(stored.snapshot)
        self._profile()
        if device.analysis != "on":
            raise PeakwatchError("the analysis is still being compiled; try again in a minute")
        if self._is_shut("page"):
            raise PeakwatchError("such an analysis ended the daemon; acknowledge the alarm to try again")
        await device.analysed.passes(stored.seq - 1)
        async with self._changing_profile:
            now = Origin.of(device.snapshot) if device.snapshot else origin
            foreign = self._provenance.is_foreign(origin, self._profile()) or not now.same_unit(origin)
            if foreign or now.channels != origin.channels:
                raise InputError(
                    f"measurement {stored.seq} is of another analyzer or number of channels; measure again"
                )
            work = partial(propose, stored, *await self._suited(origin, self._profile()))
            try:
                proposal = await self._workers.call(Lane(device.name, "page"), work)
            except ValueError as error:
                raise InputError(printable(f"measurement {stored.seq}: {error}")) from None
            if preview:
                return proposal.fields | {"profile_version": None}
            record = proposal.in_use.record(proposal.reason, stored.seq)
            await self._recorder.write(self._recorder.store.add_profile, device.name, record)
            device.in_use = proposal.in_use
        await self._show_anew()
        return proposal.fields | {"profile_version": proposal.in_use.version}

    async def check_sample(self, sample: SampleConfig) -> None:
        try:
            await asyncio.to_thread(
                self._analyst.plan, self._device.in_use or self._analyst.versioned(), sample
            )
        except ValueError as error:
            raise InputError(printable(error)) from None

    async def reanalyze(self, stored: Stored, version: int | None = None) -> Analysed | None:
        """A stored measurement as that version of the profile sees it; by default the present one."""
        device = self._device
        if device.analysis != "on" or not (in_use := device.in_use) or self._is_shut("page"):
            return None
        if version not in (None, in_use.version):
            try:
                arguments = self._recorder.store, device.name, version, self._analyst
                in_use = await self._recorder.read(versions.recall, *arguments)
            except (InputError, DamagedRecordError):
                return None
        analyst, suited = await self._suited(Origin.of(stored.snapshot), in_use)
        work = partial(analyst.analyze, stored.snapshot, suited)
        outcome = await self._workers.call(Lane(stored.device, "page"), work)
        return Analysed(
            stored.snapshot, outcome.analysis, outcome.fields, stored.seq, outcome, in_use.version
        )

    async def made_with(self, snapshot: Snapshot) -> dict[str, Any] | None:
        """What a result of this analyzer would rest on now."""
        if not (in_use := self._device.in_use):
            return None
        analyst, suited = await self._suited(Origin.of(snapshot), in_use)
        return await asyncio.to_thread(analyst.made_with, snapshot, suited)

    async def line_table(self) -> LineTable:
        in_use = self._device.in_use or self._analyst.versioned()
        return await asyncio.to_thread(lambda: self._analyst.plan(in_use).table)

    def publish_shape(self) -> None:
        device = self._device
        if in_use := device.in_use:
            summary = {**in_use.profile.summary(), "profile_version": in_use.version}
            device.shape = messages.about(device.name, learning=device.learning, **summary)
            device.publish("shape", device.shape)
        device.state_changed()

    def _profile(self) -> ProfileVersion:
        if not (in_use := self._device.in_use):
            raise InputError(f"analysis is switched off for {self._device.name}, so it has no profile")
        return in_use

    async def _show_anew(self) -> None:
        """After a change of profile by request."""
        device, last = self._device, self._device.last
        self._live.begin_anew()
        if last and last.seq:
            stored = Stored("", device.name, last.seq, last.snapshot, None, None)
            with suppress(PeakwatchError):
                if (again := await self.reanalyze(stored)) and device.last is last:
                    device.last = replace(again, anew=True)
        self.publish_shape()

    def _is_shut(self, kind: str) -> bool:
        """One odd measurement may be to blame for a crash, but readouts would repeat it at once."""
        return bool(self._device.controls.get("crashed", []).count(kind) > (kind == "measurement"))

    def _observe(self, device: Device, kind: str) -> None:
        if kind == "spectrum" and device.snapshot:
            if not self._read_once.is_set():
                self._provenance = self._provenance.bound_to(Origin.of(device.snapshot))
                device.set_controls(provenance=self._provenance.stored())
                self._read_once.set()
            self._live.offer(device.snapshot)

    async def _follow_measurements(self) -> None:
        device = self._device
        while True:
            await device.stored.passes(device.analysed.seq)
            seq, stored = device.analysed.seq + 1, None
            with suppress(DamagedRecordError):  # The outbox reports it.
                stored = await self._recorder.read(self._recorder.store.measurement, device.name, seq)
            if stored:
                async with self._changing_profile:
                    await self._finish(stored)
            device.analysed.move(seq)

    async def _finish(self, stored: Stored) -> None:
        device = self._device
        verdict = (
            await self._verdict(stored, device.in_use) if device.in_use else _Verdict(messages.NOT_ANALYSED)
        )
        version = verdict.in_use.version if verdict.in_use else None
        add_result = self._recorder.store.add_result
        await self._recorder.insist(
            add_result, device.name, stored.seq, verdict.fields, version, verdict.learned
        )
        if verdict.learned:
            device.in_use = verdict.in_use
            self.publish_shape()
        if answer := verdict.answer:
            device.last = Analysed(
                stored.snapshot, answer.analysis, verdict.fields, stored.seq, answer, version
            )
            device.notify("measurement")

    async def _verdict(self, stored: Stored, in_use: ProfileVersion) -> _Verdict:
        device, origin, which = self._device, Origin.of(stored.snapshot), f"measurement {stored.seq}"
        if self._is_shut("measurement"):
            return _Verdict(_FAILED)
        if await self._keeps_killing_us(stored.seq):
            if "analysis_crashed" not in device.alarms.active:
                device.latch("analysis_crashed", f"gave up on {which}, as every start ended during it")
            return _Verdict(_FAILED)
        slow = partial(device.alarms.set, "analysis", True, f"{which} is taking over {SLOW_S:g} s to analyse")
        try:
            analyst, suited = await self._suited(origin, in_use)
            ids_from = device.live.analysis if device.live else None
            foreign = self._provenance.is_foreign(origin, in_use)
            # Learning costs more than the result. The devices' names spread it evenly over the measurements.
            due = (stored.seq + zlib.crc32(device.name.encode())) % LEARN_EVERY == 0
            learning = device.learning and (due or not device.crowds() or not suited.profile.measurements)
            work = partial(_judge, stored, analyst, suited, learning, foreign, ids_from)
            verdict = await self._workers.call(Lane(device.name, "measurement"), work, slow)
        except Exception as error:
            device.alarms.failed("analysis", f"could not analyse {which}, whose counts are kept", error)
            return _Verdict(_FAILED)
        if verdict.not_learned:
            device.alarms.failed("analysis", f"could not learn from {which}", verdict.not_learned)
        else:
            device.alarms.set("analysis", False, "measurements are analysed again")
        return verdict

    async def _suited(self, origin: Origin, in_use: ProfileVersion) -> tuple[Analyst, ProfileVersion]:
        analyst, earlier = self._provenance.analyst_for(origin, self._analyst), None
        if self._provenance.is_foreign(origin, in_use):
            arguments = self._recorder.store, self._device.name, origin, in_use, analyst
            earlier = await self._recorder.read(earlier_profile, *arguments)
        return analyst, self._provenance.profile_for(origin, in_use, analyst, earlier)

    async def _detector(self, snapshot: Snapshot) -> Detector:
        analyst, suited = await self._suited(Origin.of(snapshot), self._profile())
        return analyst.detector(snapshot, suited)

    async def _keeps_killing_us(self, seq: int) -> bool:
        """Count the starts that met this measurement first: running out of memory leaves no other trace."""
        if seq != self._left_over:
            return False
        device = self._device
        attempts: int = device.controls.get("attempts", {}).get(str(seq), 0) + 1
        device.set_controls(attempts={str(seq): attempts})
        await self._recorder.flush()
        return attempts > MOST_ATTEMPTS


def _judge(
    stored: Stored,
    analyst: Analyst,
    known: ProfileVersion,
    learning: bool,
    replaces_foreign: bool,
    ids_from: Analysis | None,
) -> _Verdict:
    """Learn first, so that even the first measurement is fitted with its own detector's shape."""
    in_use, learned, not_learned = known, None, None
    flags: tuple[str, ...] = ()
    try:
        if learning:
            in_use, flags = analyst.learn(stored.snapshot, known)
            learned = None if in_use is known else in_use.record("learned", stored.seq)
    except Exception as error:
        in_use, flags, not_learned = known, ("learning_failed",), error
    outcome = analyst.analyze(stored.snapshot, in_use, ids_from=ids_from)
    flags = (*outcome.fields["flags"], *flags)
    fields = analyst.unmixed(stored.snapshot, {**outcome.fields, "flags": flags})
    if (moved := analyst.remember(outcome, in_use, known.version + 1)) is not in_use:
        # Drift is followed even while the shape is frozen.
        in_use, learned = moved, moved.record("learned" if learned else "drift", stored.seq)
    if replaces_foreign:
        in_use = replace(in_use, version=known.version + 1)
        learned = in_use.record("another analyzer", stored.seq)
    encoding.encode(fields)  # What cannot be written must fail here, and not stop the outbox.
    return _Verdict(fields, in_use, learned, outcome, not_learned)
