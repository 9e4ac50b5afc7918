"""Choose stored measurements, by device, time and label."""

import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar

from daq.cli.common.target import known
from daq.config import load
from daq.errors import InputError, PeakwatchError
from daq.profiles import load_profile
from daq.store import Archive, DamagedRecordError, Stored
from daq.store.records import StoredVisit
from daq.text import printable

if TYPE_CHECKING:
    from daq.daemon.analyst import Analysed, Analyst, ProfileVersion
    from daq.daemon.provenance import Provenance

T = TypeVar("T")
_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}


def moment(flag: str, text: str | None) -> datetime | None:
    if text is None:
        return None
    try:
        if ago := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw])(?: ago)?", text.strip()):
            return datetime.now(UTC) - timedelta(**{_UNITS[ago[2]]: float(ago[1])})
        time = datetime.fromisoformat(text.strip())
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f"{flag} {printable(text)} is not a time; write 2026-03-01, 2026-03-01T12:00+01:00 or 24h"
        ) from None


class Selection:
    """Iterates over the chosen measurements, holding one at a time."""

    def __init__(
        self,
        path: Path,
        devices: list[str],
        since: datetime | None,
        until: datetime | None,
        label: str | None = None,
    ) -> None:
        if since and until and since >= until:
            raise InputError("--since is not before --until, so nothing lies between; swap them")
        self._config = None if path.is_dir() or path.suffix == ".db" else load(path)
        if self._config or path.is_dir():
            self._archive = Archive(self._config.store.path if self._config else path)
        else:
            self._archive = Archive(path.parent, file=path.name)
        self.inputs = [path, *self._archive.folder.glob("peakwatch.db*")]
        stored = self._archive.devices()
        names = [known("device", name, stored) for name in devices] or stored
        self.devices = list(dict.fromkeys(names))
        self._wanted = since, until, label
        self._fitters: dict[str, tuple[Analyst, Provenance, ProfileVersion, int | None]] = {}
        self._damaged = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._archive.close()
        if self._damaged and kind is None:
            raise PeakwatchError(f"{self._damaged} damaged measurements were left out; check the disk")

    def __iter__(self) -> Iterator[Stored]:
        for device in self.devices:
            for stored in self._sound(self._archive.walk(device, *self._wanted)):
                yield self._refit(stored) if self._fitters else stored

    def visits(self) -> Iterator[StoredVisit]:
        for device in self.devices:
            yield from self._sound(self._archive.visits(device, *self._wanted[:2]))

    def _sound(self, records: Iterator[T | DamagedRecordError]) -> Iterator[T]:
        for record in records:
            if isinstance(record, DamagedRecordError):
                say(str(record))
                self._damaged += 1
            else:
                yield record

    def only(self, seq: int | None) -> Stored:
        """That measurement of the one device; by default its last."""
        if len(self.devices) != 1:
            raise InputError(
                f"choose one device with --device; the store has {', '.join(self.devices) or 'none'}"
            )
        last = self._archive.device(device := self.devices[0]).last_seq
        if stored := self._archive.measurement(device, seq or last):
            return stored
        if not last:
            raise InputError(f"{device} has no finished measurement yet")
        raise InputError(f"{device} has no measurement {seq or last} in its store; its last is {last}")

    def reanalyze(self, profile: str | None) -> None:
        if self._config is None:
            raise InputError("fitting again needs the devices' settings; give the configuration file")
        from daq.cli.common.compiling import announce_compilation
        from daq.daemon.analyst import Analyst
        from daq.daemon.provenance import Provenance
        from daq.daemon.versions import recall

        for device in self.devices:
            if device not in self._config.devices:
                raise InputError(f"{device} is no longer in the configuration; choose others with --device")
            try:
                analyst = Analyst(self._config.devices[device])
            except ValueError as error:
                raise InputError(f"devices.{device}.analysis: {error}") from None
            provenance = Provenance.recall(self._archive, device, self._config.devices[device])
            if profile is not None:  # Whose the profile in use is says nothing of this one.
                provenance = replace(provenance, profile=None)
            if profile is None or (profile.isascii() and profile.isdigit()):
                in_use = recall(self._archive, device, int(profile) if profile else None, analyst)
                self._fitters[device] = analyst, provenance, in_use, in_use.version
            else:
                self.inputs.append(Path(profile))
                in_use = analyst.versioned(profile=load_profile(profile))
                self._fitters[device] = analyst, provenance, in_use, None
        announce_compilation()

    def _refit(self, stored: Stored) -> Stored:
        again = self.analysed(stored)
        return replace(stored, result=again.fields, profile_version=again.profile_version)

    def analysed(self, stored: Stored) -> "Analysed":
        """With the profile that `reanalyze` chose."""
        from daq.daemon.analyst import Analysed
        from daq.daemon.provenance import Origin, earlier_profile

        analyst, provenance, in_use, version = self._fitters[stored.device]
        origin, earlier = Origin.of(stored.snapshot), None
        if provenance.is_foreign(origin, in_use):
            earlier = earlier_profile(self._archive, stored.device, origin, in_use, analyst)
            version = earlier.version if earlier else 0
        analyst = provenance.analyst_for(origin, analyst)
        in_use = provenance.profile_for(origin, in_use, analyst, earlier)
        answer = analyst.analyze(stored.snapshot, in_use)
        fields = analyst.unmixed(stored.snapshot, answer.fields)
        return Analysed(stored.snapshot, answer.analysis, fields, stored.seq, answer, version)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)
