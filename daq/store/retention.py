"""Choose and remove what is over a limit. Each step costs a few index look-ups, whatever the store's size.

Measurements are visited in the order in which they were stored, which no clock can disturb.
"""

import math
import sqlite3
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import NamedTuple

from daq.store.archive import Archive
from daq.store.packing import time_text

CLOCK_WRONG = "clock_wrong"  # The flag of a measurement whose times say nothing of its age.
_EARLIEST = "2010"  # Clocks that were never set begin in 1970 or 2000.


@dataclass(frozen=True)
class Limits:
    before: datetime | None
    """What ended before this is too old."""
    max_bytes: int | None
    ran_before_s: float | None
    """So is what was stored before the daemon had run this long in all, whatever its date."""
    latest: datetime | None
    """A later date cannot be right."""


class _Walk(NamedTuple):
    """Through a device's `oldest` measurements, those with a sound `date`, its `profiles` or `visits`."""

    kind: str
    device: str


class _Kept(NamedTuple):
    ran_s: float
    ended: str
    flags: str
    device: str
    seq: int


class Retention:
    """It remembers how far each walk has come, so that what must stay is not visited again and again."""

    def __init__(self, archive: Archive, rows: Callable[..., list[sqlite3.Row]]) -> None:
        self._archive, self._rows = archive, rows
        self._passed: dict[_Walk, int] = {}
        self._passing: dict[_Walk, int] = {}  # The same within the open transaction.
        self._at: tuple[_Walk, int] | None = None
        self._thinned: set[str] = set()
        self._next_visits: dict[str, float] = {}  # Within a sweep, to spare it a look through all of them.

    def sweep(self, limits: Limits, most_steps: int, deadline: float) -> tuple[int, int]:
        """Call in a transaction. Returns the steps taken, and the measurements that they removed."""
        self._passing, self._at, self._next_visits = dict(self._passed), None, {}
        steps = removed = 0
        for gone in islice(self._steps(limits), most_steps):
            steps, removed = steps + 1, removed + gone
            if time.monotonic() > deadline:
                break
        return steps, removed

    def committed(self) -> None:
        self._passed = self._passing

    def give_up(self) -> str | None:
        """Pass over the record at which a sweep of one step met damage, and name it."""
        if self._at is None:
            return None
        walk, number = self._at
        self._passed[walk] = number
        if walk.kind == "visits":
            return f"a visit to {walk.device}"
        return f"{'profile' if walk.kind == 'profiles' else 'measurement'} {number} of {walk.device}"

    def _steps(self, limits: Limits) -> Iterator[bool]:
        published = {row[0]: row[1] for row in self._rows("SELECT name, published_seq FROM devices")}
        for device in sorted(self._thinned):
            self._remove_visits(device)
            yield from self._remove_profiles(device)
        for device, last in published.items():
            yield from self._by_running_time(_Walk("oldest", device), last, limits.ran_before_s)
            yield from self._by_date(_Walk("date", device), last, limits)
        while limits.max_bytes is not None and self._archive.size() > limits.max_bytes:
            heads = [self._next(_Walk("oldest", device), last) for device, last in published.items()]
            if (oldest := min(filter(None, heads), default=None)) is None:
                return
            yield from self._remove(_Walk("oldest", oldest.device), oldest.seq)

    def _by_running_time(self, walk: _Walk, last: int, ran_before_s: float | None) -> Iterator[bool]:
        while ran_before_s is not None and (kept := self._next(walk, last)) and kept.ran_s < ran_before_s:
            yield from self._remove(walk, kept.seq)

    def _by_date(self, walk: _Walk, last: int, limits: Limits) -> Iterator[bool]:
        latest = time_text(limits.latest) if limits.latest else "~"
        while limits.before and (kept := self._next(walk, last)):
            if f'"{CLOCK_WRONG}"' in kept.flags or not _EARLIEST <= kept.ended <= latest:
                self._passing[walk] = kept.seq
                yield False
            elif kept.ended < time_text(limits.before):
                yield from self._remove(walk, kept.seq)
            else:
                return

    def _next(self, walk: _Walk, last: int) -> _Kept | None:
        after = self._passing.get(walk, 0)
        if after >= last:
            return None
        self._at = walk, after + 1
        seq = self._archive.next_seq(walk.device, after)
        if seq is None or seq > last:
            return None
        self._at = walk, seq
        rows = self._rows(
            "SELECT coalesce(ran_s, 0), CAST(ended AS TEXT), CAST(flags AS TEXT), device, seq "
            "FROM measurements LEFT JOIN arrivals USING (device, seq) WHERE device = ? AND seq = ?",
            walk.device,
            seq,
        )
        return _Kept(*rows[0]) if rows else None

    def _remove(self, walk: _Walk, seq: int) -> Iterator[bool]:
        self._at = walk, seq
        for table in ("measurements", "arrivals"):
            self._rows(f"DELETE FROM {table} WHERE device = ? AND seq = ?", walk.device, seq)
        self._passing[walk] = seq
        self._thinned.add(walk.device)
        yield True
        self._remove_visits(walk.device)
        yield from self._remove_profiles(walk.device)

    def _remove_visits(self, device: str) -> None:
        """Those whose measurements are gone. Apart from them, so that damage here holds nothing else up."""
        if (walk := _Walk("visits", device)) in self._passing:
            return
        self._at = walk, 0
        last = max(self._passing.get(_Walk(kind, device), 0) for kind in ("oldest", "date"))
        if last >= self._next_visits.get(device, 0):
            self._rows(
                "DELETE FROM visits WHERE device = ? AND seq <= ? AND NOT EXISTS "
                "(SELECT 1 FROM measurements WHERE device = visits.device AND seq = visits.seq)",
                *(device, last),
            )
            ((seq,),) = self._rows("SELECT min(seq) FROM visits WHERE device = ?", device)
            self._next_visits[device] = math.inf if seq is None else seq

    def _remove_profiles(self, device: str) -> Iterator[bool]:
        """The versions that are older than any that is still needed, and the bases that only they had."""
        walk = _Walk("profiles", device)
        in_use = self._rows("SELECT profile_version FROM devices WHERE name = ?", device)[0][0]
        while (after := self._passing.get(walk, 0)) + 1 < in_use:
            self._at = walk, after + 1
            version, needed = self._rows(
                "SELECT (SELECT min(version) FROM profiles WHERE device = ? AND version > ?), "
                "(SELECT min(profile_version) FROM measurements "
                "WHERE device = ? AND profile_version IS NOT NULL AND profile_version > ?)",
                *(device, after) * 2,
            )[0]
            if version is None or version >= min(needed or in_use, in_use):
                return
            self._at = walk, version
            self._rows("DELETE FROM profiles WHERE device = ? AND version = ?", device, version)
            self._rows(
                "DELETE FROM profile_bases WHERE device = ? AND version < "
                "(SELECT max(version) FROM profile_bases WHERE device = ? AND version <= ?)",
                *(device, device, version + 1),
            )
            self._passing[walk] = version
            yield False
