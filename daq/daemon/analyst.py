"""From a spectrum and what is known of its detector to the fields of a payload.

Nothing here does I/O or changes state, so it runs on any thread, and `export` runs it as well.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.answers.answerer import Answer, Sample
from daq.config import DeviceConfig
from daq.store import ProfileEntry, ProfileRecord, Snapshot
from online import Analysis, Analyzer, Peak, Profile


@dataclass(frozen=True)
class Knowledge:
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
    answer: Answer | None = None


class Analyst:
    def __init__(self, config: DeviceConfig) -> None:
        self._settings = config.analysis.settings()
        self._answerer = config.answerer()
        self._unmixer = config.unmix.unmixer() if config.unmix else None

    def knowing(
        self, version: int = 0, profile: Profile | None = None, extras: Mapping[str, Any] | None = None
    ) -> Knowledge:
        return Knowledge(version, Analyzer(self._settings, profile), extras or {})

    def recall(self, record: ProfileRecord | None) -> Knowledge:
        """Raises ValueError if the record's profile is unreadable."""
        if record is None:
            return self.knowing()
        return self.knowing(record.entry.version, Profile.from_json(record.text), record.extras)

    def learn(self, snapshot: Snapshot, knowledge: Knowledge) -> tuple[Knowledge, tuple[str, ...]]:
        """The next version, or the same one if the measurement taught nothing; and flags for it."""
        pupil = self.knowing(knowledge.version + 1, knowledge.profile, knowledge.extras)
        lesson = pupil.analyzer.learn(usable_counts(snapshot))
        changed = pupil.profile is not knowledge.profile or pupil.extras != knowledge.extras
        return pupil if changed else knowledge, lesson.flags

    def analyze(
        self,
        snapshot: Snapshot,
        knowledge: Knowledge,
        previous: Answer | None = None,
        running: bool = False,
        ids_from: Analysis | None = None,
    ) -> Answer:
        """The answer's `fields` go as they are into the payload and the store."""
        profile = knowledge.profile
        sample = Sample(usable_counts(snapshot), snapshot.live_s, snapshot.calibration)
        analysis = knowledge.analyzer.analyze(
            sample.counts,
            previous=previous.analysis if previous else None,
            calibration=self._answerer.calibration(sample, profile),
        )
        if ids_from:
            analysis = replace(analysis, peaks=_renumbered(analysis.peaks, ids_from.peaks))
        return self._answerer.answer(sample, analysis, profile, running, previous)

    def remember(self, answer: Answer, knowledge: Knowledge, version: int) -> Knowledge:
        """With the drift that a finished measurement showed, as that version; or the same, if none did."""
        profile = answer.remembered(knowledge.profile)
        return knowledge if profile is knowledge.profile else self.knowing(version, profile, knowledge.extras)

    def unmixed(self, snapshot: Snapshot, fields: Mapping[str, Any]) -> Mapping[str, Any]:
        """A finished measurement's fields with its decomposition, which is too slow for every readout."""
        if self._unmixer is None:
            return fields
        try:
            return {**fields, "unmix": self._unmixer.fields(usable_counts(snapshot), snapshot.live_s)}
        except ValueError as error:
            flags = (*fields["flags"], "unmix_failed")
            return {**fields, "unmix": None, "unmix_error": str(error), "flags": flags}


def usable_counts(snapshot: Snapshot) -> NDArray[np.int64]:
    """The counts, with the channels where a device dumps stray pulses made like their neighbours."""
    counts = snapshot.counts
    junk = [at for at in snapshot.details.get("info", {}).get("junk_channels", ()) if 0 <= at < counts.size]
    if 0 < len(junk) < counts.size:
        good = np.delete(np.arange(counts.size), junk)
        counts = counts.copy()
        counts[junk] = np.rint(np.interp(junk, good, counts[good]))
    return counts


def _renumbered(peaks: tuple[Peak, ...], known: tuple[Peak, ...]) -> tuple[Peak, ...]:
    """Give peaks the ids of the known ones at the same place. Both are in order of channel.

    A finished measurement is analysed from scratch, so that its result can be reproduced from the
    store; this lets its peaks keep the ids they had while it ran.
    """
    unused = max((peak.id for peak in known), default=0) + 1
    renumbered, at = [], 0
    for peak in peaks:
        while at + 1 < len(known) and known[at].channel + known[at + 1].channel < 2 * peak.channel:
            at += 1
        if at < len(known) and abs(known[at].channel - peak.channel) < peak.fwhm / 2:
            renumbered.append(replace(peak, id=known[at].id))
            at += 1
        else:
            renumbered.append(replace(peak, id=unused))
            unused += 1
    return tuple(renumbered)
