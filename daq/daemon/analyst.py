"""From a spectrum and what is known of its detector to the fields of a payload.

Nothing here does I/O or changes state, so it runs on any thread, and `export` runs it as well.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.config import DeviceConfig
from daq.config.answers import SampleConfig
from daq.crystals import crystal_of
from daq.daemon.interpreters import Interpreters, sample_fields
from daq.daemon.made_with import made_with
from daq.store import ProfileEntry, ProfileRecord, Snapshot
from daq.words import notes
from online import Analysis, Analyzer, Profile
from online.assay.interpretation import Interpretation, Interpreter, Sample
from online.assay.plan import AssayPlan
from online.fitting.analysis import with_ids_of
from online.nuclides.new_source.place import Detector

NOT_CALIBRATED = "calibration_not_applicable"
SAMPLE_NOT_APPLICABLE = "sample_not_applicable"
CALIBRATION_DROPPED = "calibration_dropped"  # In the extras of a profile that replaced another analyzer's.


@dataclass(frozen=True)
class ProfileVersion:
    """One version of what has been learned about a detector."""

    version: int
    analyzer: Analyzer
    extras: Mapping[str, Any] = field(default_factory=dict)  # JSON-ready; versioned with the profile.

    @property
    def profile(self) -> Profile:
        return self.analyzer.profile

    def record(self, reason: str, seq: int | None = None) -> ProfileRecord:
        profile = self.profile
        error = profile.summary()["shape_error"]
        entry = ProfileEntry(self.version, datetime.now(UTC), reason, seq, profile.measurements, error)
        text = profile.to_json()
        Profile.from_json(text)  # One that could not be read back must not replace one that can.
        return ProfileRecord(entry, text, profile.to_json(compact=True), self.extras)


@dataclass(frozen=True)
class Analysed:
    snapshot: Snapshot
    analysis: Analysis
    fields: Mapping[str, Any]
    seq: int | None = None  # None while the measurement runs.
    answer: Interpretation | None = None
    profile_version: int | None = None
    anew: bool = False  # With a later profile than its published result.

    @property
    def warnings(self) -> list[str]:
        """What puts its numbers in doubt, in sentences."""
        flags = dict.fromkeys([*self.snapshot.flags, *self.fields["flags"]])
        return [note["text"] for note in notes({**self.fields, "flags": flags}) if note["warning"]]


class Analyst:
    def __init__(self, config: DeviceConfig) -> None:
        self._withheld = False
        self._settings = config.analysis.settings()
        self.interpreters = Interpreters(config)
        self._unmixer = config.unmix.unmixer() if config.unmix else None

    @cached_property
    def uncalibrated(self) -> "Analyst":
        """The same without `calibration_kev`, for spectra that it was not made for."""
        other = copy.copy(self)
        other._withheld = True
        return other

    def versioned(
        self, version: int = 0, profile: Profile | None = None, extras: Mapping[str, Any] | None = None
    ) -> ProfileVersion:
        return ProfileVersion(version, Analyzer(self._settings, profile), extras or {})

    def recall(self, record: ProfileRecord | None) -> ProfileVersion:
        """Raises ValueError if the record's profile is unreadable."""
        if record is None:
            return self.versioned()
        in_use = self.versioned(record.entry.version, Profile.from_json(record.text), record.extras)
        self.plan(in_use)
        return in_use

    def plan(self, in_use: ProfileVersion, sample: SampleConfig | None = None) -> AssayPlan:
        """Raises ValueError if the profile, or the sample with it, makes no sense."""
        return self._interpreter(in_use, sample or SampleConfig()).plan(in_use.profile)

    def learn(self, snapshot: Snapshot, in_use: ProfileVersion) -> tuple[ProfileVersion, tuple[str, ...]]:
        """The next version, or the same one if the measurement taught nothing; and flags for it."""
        pupil = self.versioned(in_use.version + 1, in_use.profile, in_use.extras)
        sample = sample_of(snapshot)
        lesson = pupil.analyzer.learn(sample.counts)
        pupil.analyzer.profile = self._interpreter(in_use, SampleConfig()).taught(sample, pupil.analyzer)
        changed = pupil.profile is not in_use.profile or pupil.extras != in_use.extras
        return pupil if changed else in_use, lesson.flags

    def analyze(
        self,
        snapshot: Snapshot,
        in_use: ProfileVersion,
        previous: Interpretation | None = None,
        running: bool = False,
        ids_from: Analysis | None = None,
    ) -> Interpretation:
        """The answer's `fields` go as they are into the payload and the store."""
        profile, sample = in_use.profile, sample_of(snapshot)
        told, flags = self._told(snapshot, in_use)
        interpreter = self._interpreter(in_use, told)
        analysis = in_use.analyzer.analyze(
            sample.counts,
            previous=previous.analysis if previous else None,
            calibration=interpreter.calibration(sample, profile),
        )
        if ids_from:
            # A finished measurement is analysed from scratch, so that the store can reproduce its result.
            analysis = with_ids_of(analysis, ids_from)
        answer = interpreter.interpret(sample, analysis, profile, running, previous)
        dropped = in_use.extras.get(CALIBRATION_DROPPED) and not answer.fields["calibration_kev"]
        if dropped or (self._withheld and "calibration" in self.interpreters.in_force(in_use.extras)):
            flags.append(NOT_CALIBRATED)
        fields = {**answer.fields, "flags": tuple(dict.fromkeys([*answer.fields["flags"], *flags]))}
        if not running:
            fields["made_with"] = self.made_with(snapshot, in_use)
        return replace(answer, fields=fields)

    def made_with(self, snapshot: Snapshot, in_use: ProfileVersion) -> dict[str, Any]:
        told, profile = self._told(snapshot, in_use)[0], in_use.profile
        interpreter = self._interpreter(in_use, told)
        used = interpreter.calibration(sample_of(snapshot), profile)
        parts = made_with(
            interpreter.plan(profile), profile, in_use.extras, self._parts(in_use), snapshot.calibration, used
        )
        return parts | {"sample": sample_fields(told)}

    def detector(self, snapshot: Snapshot, in_use: ProfileVersion) -> Detector:
        """For the watch for new sources."""
        interpreter, sample = self._interpreter(in_use, SampleConfig()), sample_of(snapshot)
        plan, calibration = interpreter.plan(in_use.profile), interpreter.calibration(sample, in_use.profile)
        return Detector(in_use.analyzer, calibration, plan.table, plan.crystal)

    def remember(self, answer: Interpretation, in_use: ProfileVersion, version: int) -> ProfileVersion:
        """With the drift that a finished measurement showed, as that version; or the same, if none did."""
        profile = answer.remembered(in_use.profile)
        return in_use if profile is in_use.profile else self.versioned(version, profile, in_use.extras)

    def unmixed(self, snapshot: Snapshot, fields: Mapping[str, Any]) -> Mapping[str, Any]:
        """A finished measurement's fields with its decomposition, which is too slow for every readout."""
        if self._unmixer is None:
            return fields
        try:
            return {**fields, "unmix": self._unmixer.fields(usable_counts(snapshot), snapshot.live_s)}
        except ValueError as error:
            flags = (*fields["flags"], "unmix_failed")
            return {**fields, "unmix": None, "unmix_error": str(error), "flags": flags}

    def _parts(self, in_use: ProfileVersion) -> frozenset[str]:
        parts = self.interpreters.in_force(in_use.extras)
        return parts - {"calibration"} if self._withheld else parts

    def _interpreter(self, in_use: ProfileVersion, sample: SampleConfig) -> Interpreter:
        return self.interpreters.interpreter(sample, self._parts(in_use))

    def _told(self, snapshot: Snapshot, in_use: ProfileVersion) -> tuple[SampleConfig, list[str]]:
        """What was said of the measurement's sample, as far as this profile can use it; and flags for it."""
        said = snapshot.details.get("sample")
        told = self.interpreters.sample if said is None else SampleConfig.model_validate(said)
        try:
            self.plan(in_use, told)
        except ValueError:  # It leant on the standard's density or thickness, and that standard has gone.
            rest = SampleConfig(mass_kg=told.mass_kg, reference_time=told.reference_time)
            return rest, [SAMPLE_NOT_APPLICABLE]
        return told, []


def sample_of(snapshot: Snapshot) -> Sample:
    counts = usable_counts(snapshot)
    crystal = crystal_of((snapshot.details.get("info") or {}).get("model") or "")
    return Sample(counts, snapshot.live_s, snapshot.calibration, snapshot.real_s, snapshot.started, crystal)


def usable_counts(snapshot: Snapshot) -> NDArray[np.int64]:
    """The counts, with the channels where a device dumps stray pulses made like their neighbours."""
    counts = snapshot.counts
    junk = [at for at in snapshot.details.get("info", {}).get("junk_channels", ()) if 0 <= at < counts.size]
    if 0 < len(junk) < counts.size:
        good = np.delete(np.arange(counts.size), junk)
        counts = counts.copy()
        counts[junk] = np.rint(np.interp(junk, good, counts[good]))
    return counts
