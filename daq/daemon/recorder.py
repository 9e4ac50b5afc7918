"""The daemon's way to the store: one thread, and patience with a disk that is full or stuck."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

from daq.config import StoreConfig
from daq.store import Batch, DamagedRecordError, Snapshot, Store, StoreError

log = logging.getLogger(__name__)
T = TypeVar("T")

RETRY_S = 0.5
COMMIT_WAIT_S = 5.0  # After this long, acquisition goes on without the disk.
STUCK_S = 30.0
CALM_S = 2.0  # Small writes can succeed on a full disk, so one success is not a recovery.
PRUNE_S = 10.0
MOST_UNSAVED_BYTES = 128_000_000


class Recorder:
    def __init__(self, store: Store, config: StoreConfig) -> None:
        self.store = store
        self.fault: str | None = None
        self.size = 0
        self.unsaved: Counter[str] = Counter()
        self.on_fault: Callable[[], None] = lambda: None
        self.on_stored: Callable[[str, int], None] = lambda device, seq: None
        self._config = config
        self._thread = ThreadPoolExecutor(1, "store")
        self._batch = Batch()
        self._unsaved_bytes = 0
        self._wanted = asyncio.Event()
        self._landed = asyncio.Event()  # Of the batch now being gathered.
        self._failed_at = self._written_at = 0.0
        self._writing_since: float | None = None

    async def add(self, device: str, snapshot: Snapshot, checkpoint: bytes) -> None:
        """Store a finished measurement; while the disk fails, hold it in memory.

        Raises StoreError when memory holds all it may: the device then keeps its counts.
        """
        if self._unsaved_bytes > MOST_UNSAVED_BYTES:
            raise StoreError("too many measurements wait for the disk; measuring pauses until it has space")
        self._unsaved_bytes += _weight(snapshot)
        self.unsaved[device] += 1
        self._batch.measurements.append((device, snapshot))
        self.checkpoint(device, checkpoint)
        await self.flush()

    def checkpoint(self, device: str, checkpoint: bytes) -> None:
        self._batch.checkpoints[device] = checkpoint

    def controls(self, device: str, controls: Mapping[str, Any]) -> None:
        self._batch.controls[device] = controls

    def published(self, device: str, seq: int) -> None:
        self._batch.published[device] = seq
        self.flush_soon()

    def flush_soon(self) -> None:
        self._wanted.set()

    async def flush(self) -> None:
        """Wait for what has been handed in to be on disk, unless the disk is failing or slow."""
        self.flush_soon()
        if not self.fault:
            with suppress(TimeoutError):
                async with asyncio.timeout(COMMIT_WAIT_S):
                    await self._landed.wait()

    async def read(self, query: Callable[..., T], *arguments: Any) -> T:
        """Run a query on the store's thread, trying until the disk answers."""
        while True:
            try:
                return await asyncio.wrap_future(self._thread.submit(query, *arguments))
            except DamagedRecordError:
                raise
            except StoreError as error:
                self._failed(str(error))
                await asyncio.sleep(RETRY_S)
                self._written_at = time.monotonic()

    async def write(self, change: Callable[..., T], *arguments: Any) -> T:
        """Run one transaction on the store's thread. Raises StoreError."""
        try:
            result = await asyncio.wrap_future(self._thread.submit(self._timed, change, *arguments))
        except StoreError as error:
            self._failed(str(error))
            raise
        self._written_at = time.monotonic()
        return result

    async def insist(self, change: Callable[..., object], *arguments: Any) -> None:
        while True:
            with suppress(StoreError):
                await self.write(change, *arguments)
                return
            await asyncio.sleep(RETRY_S)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._watch())
            tasks.create_task(self._prune())
            while True:
                await self._wanted.wait()
                self._wanted.clear()
                if not await self._write_batch():
                    await asyncio.sleep(RETRY_S)
                    self._wanted.set()

    async def close(self, patience_s: float) -> None:
        """Write what is left, once `run` has ended."""
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                await self._write_batch()
                await asyncio.wrap_future(self._thread.submit(self.store.close))
        self._thread.submit(self.store.close)  # In case patience ran out first.
        self._thread.shutdown(wait=False)
        if lost := self.unsaved.total():
            log.error("%d finished measurements could not be stored before stopping", lost)

    async def _write_batch(self) -> bool:
        batch, self._batch = self._batch, Batch()
        landed, self._landed = self._landed, asyncio.Event()
        try:
            last = await self.write(self.store.write, batch) if batch else {}
        except (StoreError, asyncio.CancelledError) as error:
            self._batch = batch.then(self._batch)  # Writing a batch twice does no harm.
            if isinstance(error, StoreError):
                return False
            raise
        finally:
            landed.set()
        for device, snapshot in batch.measurements:
            self._unsaved_bytes -= _weight(snapshot)
            self.unsaved[device] -= 1
        for device, seq in last.items():
            self.on_stored(device, seq)
        return True

    def _timed(self, change: Callable[..., T], *arguments: Any) -> T:
        self._writing_since = time.monotonic()
        try:
            return change(*arguments)
        finally:
            self._writing_since = None

    def _failed(self, reason: str) -> None:
        self._failed_at = time.monotonic()
        if self.fault is None:
            self.fault = reason
            self.on_fault()

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(RETRY_S)
            now = time.monotonic()
            if now - (self._writing_since or now) > STUCK_S:
                self._failed(f"the disk of {self.store.folder} has stopped answering; check it")
            elif self.fault and self._written_at > self._failed_at and now - self._failed_at > CALM_S:
                self.fault = None
                self.on_fault()

    async def _prune(self) -> None:
        days, megabytes = self._config.keep_days, self._config.max_mb
        while True:
            before = datetime.now(UTC) - timedelta(days=days) if days else None
            limit = int(megabytes * 1e6) if megabytes else None
            removed = 0
            if days or megabytes:
                with suppress(StoreError):
                    removed = await self.write(self.store.prune, before, limit)
            self.size = await self.read(self.store.size)
            await asyncio.sleep(RETRY_S if removed else PRUNE_S)


def _weight(snapshot: Snapshot) -> int:
    return snapshot.counts.nbytes + 2000
