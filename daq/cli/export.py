"""Choose stored measurements, and write them as a table or as spectrum files."""

import csv
import io
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from daq.cli.target import known
from daq.config import load
from daq.errors import InputError, PeakwatchError
from daq.files import atomic_file, refuse_overwriting
from daq.formats import write
from daq.mqtt import messages, payloads
from daq.profiles import load_profile
from daq.store import Archive, DamagedRecordError, Stored
from daq.store.export import to_spectrum
from daq.text import csv_cell, printable

if TYPE_CHECKING:
    from daq.daemon.analyst import Analyst, Knowledge

_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
_OF_MEASUREMENT = ("device", "seq", "started", "ended", "label", "real_s", "live_s", "profile_version")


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
        self, path: Path, devices: list[str], since: datetime | None, until: datetime | None
    ) -> None:
        if since and until and since >= until:
            raise InputError("--since is not before --until, so nothing lies between; swap them")
        folder = path.parent if path.suffix == ".db" else path if path.is_dir() else None
        self._config = None if folder else load(path)
        self._archive = Archive(self._config.store.path if self._config else folder or path)
        self.inputs = [path, *self._archive.folder.glob("peakwatch.db*")]
        stored = self._archive.devices()
        names = [known("device", name, stored) for name in devices] or stored
        self._seqs = {name: self._archive.seqs(name, since, until) for name in names}
        self.devices = names
        self._fitters: dict[str, tuple[Analyst, Knowledge, int | None]] = {}
        self._damaged = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._archive.close()
        if self._damaged and kind is None:
            raise PeakwatchError(f"{self._damaged} damaged measurements were left out; check the disk")

    def __iter__(self) -> Iterator[Stored]:
        for device, seqs in self._seqs.items():
            for seq in seqs:
                try:
                    stored = self._archive.measurement(device, seq)
                except DamagedRecordError as error:
                    _say(str(error))
                    self._damaged += 1
                    continue
                if stored:  # Or retention has removed it meanwhile.
                    yield self._refit(stored) if self._fitters else stored

    def reanalyze(self, profile: str | None) -> None:
        if self._config is None:
            raise InputError("fitting again needs the devices' settings; give the configuration file")
        from daq.daemon.analyst import Analyst
        from daq.daemon.versions import recall
        from online import is_compiled

        for device in self._seqs:
            if device not in self._config.devices:
                raise InputError(f"{device} is no longer in the configuration; choose others with --device")
            try:
                analyst = Analyst(self._config.devices[device])
            except ValueError as error:
                raise InputError(f"devices.{device}.analysis: {error}") from None
            if profile is None or (profile.isascii() and profile.isdigit()):
                knowledge = recall(self._archive, device, int(profile) if profile else None, analyst)
                self._fitters[device] = analyst, knowledge, knowledge.version
            else:
                self.inputs.append(Path(profile))
                self._fitters[device] = analyst, analyst.knowing(profile=load_profile(profile)), None
        if not is_compiled():
            _say("compiling the analysis, which takes up to a minute, once")

    def _refit(self, stored: Stored) -> Stored:
        analyst, knowledge, version = self._fitters[stored.device]
        fields = analyst.unmixed(stored.snapshot, analyst.analyze(stored.snapshot, knowledge).fields)
        return replace(stored, result=fields, profile_version=version)


def write_table(selection: Selection, output: Path | None, as_json: bool) -> None:
    if output:
        refuse_overwriting(output, selection.inputs)
    count = unanalysed = 0
    with atomic_file(output) if output else nullcontext(sys.stdout.buffer) as file:
        if not as_json:
            file.write(_csv([[*_OF_MEASUREMENT, "measurement_flags", *payloads.Peak.model_fields]]))
        for stored in selection:
            payload = messages.measurement(stored)
            file.write(messages.encode(payload) + b"\n" if as_json else _csv(_rows(payload)))
            count += 1
            unanalysed += not payload["analysed"]
        file.flush()
    _say(_exported(count) + (f"; {unanalysed} not analysed, which --reanalyze mends" if unanalysed else ""))


def write_spectra(selection: Selection, folder: Path, extension: str) -> None:
    extension = extension.removeprefix(".")
    if not extension.isalnum():
        raise InputError(f"--format {printable(extension)} is no extension; give one such as n42, spe or csv")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}; choose another") from None
    count, notes = 0, set[str]()
    for stored in selection:
        notes.update(write(folder / f"{stored.device}-{stored.seq:06d}.{extension}", to_spectrum(stored)))
        count += 1
    for note in sorted(notes)[:10]:
        _say(note)
    _say(f"{_exported(count)} to {folder}")


def write_sum(selection: Selection, output: Path) -> None:
    from daq.cli.summing import Summer

    if len(selection.devices) > 1:
        raise InputError("--sum adds up the measurements of one device; choose it with --device")
    summer = Summer(output, selection.inputs)
    for stored in selection:
        summer.add(f"{stored.device} {stored.seq}", to_spectrum(stored), stored.result or {})
    summer.write()


def _rows(measurement: Mapping[str, Any]) -> list[list[object]]:
    shared = [*(measurement[name] for name in _OF_MEASUREMENT), measurement["flags"]]
    return [[*shared, *map(peak.get, payloads.Peak.model_fields)] for peak in measurement["peaks"]]


def _csv(rows: list[list[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def _cell(value: object) -> str:
    return csv_cell(" ".join(map(str, value)) if isinstance(value, list | tuple) else value)


def _exported(count: int) -> str:
    return f"exported {count} measurement{'s' * (count != 1)}"


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)
