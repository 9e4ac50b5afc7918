"""The threads that analyse, and the compilation they need first."""

import asyncio
import ctypes
import gc
import logging
import subprocess
import sys
import threading
from collections.abc import AsyncIterator, Callable
from concurrent import futures
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import asynccontextmanager, nullcontext
from typing import Any, Literal, NamedTuple, TypeVar

import online
from daq.daemon import crashes
from daq.daemon.turns import Turns
from daq.errors import PeakwatchError

log = logging.getLogger(__name__)
T = TypeVar("T")
# How long each kind of work may wait for its turn. Readouts go first, unless a measurement is overdue.
_PATIENCE_S = {"readout": 0.0, "watch": 0.0, "page": 0.0, "measurement": 0.5}
_ADMITTED = 2  # Readouts in the queue itself. A measurement would wait for all of a rack's.
# While jobs queue up, the loop stands aside this long. Beside it, a job would pass the GIL back and forth at
# every step, and both would take twice as long. The ports' threads go on reading.
ALONE_S = 0.04
CROWD = 16  # Devices whose readouts wait.
TURN_S = 1.0  # A longer analysis goes on beside the others', and no longer ahead of them.
SLOW_S = 15.0
DEADLINE_S = 120.0
MOST_ABANDONED = 2  # Threads of one lane that never came back, each of which may be using a core.


class Lane(NamedTuple):
    """One stream of work, which has one job here at a time. That bounds the queue."""

    device: str
    kind: Literal["readout", "watch", "measurement", "page"]


class OverdueError(PeakwatchError):
    """An analysis has been given up."""


class _Abandoned(BaseException):
    """Raised in a thread whose result nobody waits for any more."""


class _Worker:
    def __init__(self) -> None:
        self.ident = 0
        self.thread = ThreadPoolExecutor(1, "analysis", self._begin)

    def _begin(self) -> None:
        self.ident = threading.get_ident()

    def abandon(self) -> None:
        """This ends a loop in Python. Compiled code and a blocked call cannot be ended."""
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self.ident), ctypes.py_object(_Abandoned))
        self.thread.shutdown(wait=False)


class Workers:
    def __init__(self) -> None:
        self.ready = asyncio.Event()
        self._turns, self._admission = Turns(), asyncio.Semaphore(_ADMITTED)
        self._readouts = 0
        self._idle: list[_Worker] = []
        self._abandoned: list[tuple[Lane, Future[Any]]] = []

    @property
    def crowds(self) -> int:
        """How far the analysis is behind a rack's readouts; 0 if it keeps up."""
        return self._readouts // CROWD

    async def call(self, lane: Lane, work: Callable[[], T], on_slow: Callable[[], None] = lambda: None) -> T:
        """Raises what the work does, or OverdueError."""
        self._abandoned = [one for one in self._abandoned if not one[1].done()]
        if sum(whose == lane for whose, _ in self._abandoned) >= MOST_ABANDONED:
            raise OverdueError("earlier analyses still hang; restart the daemon")
        worker = None
        try:
            async with self._turn(lane):
                worker = self._idle.pop() if self._idle else _Worker()
                job: Future[T] = worker.thread.submit(crashes.signed(*lane), work)
                if self._readouts > 2 * _ADMITTED:
                    futures.wait([job], ALONE_S)
                result = asyncio.wrap_future(job)
                result.add_done_callback(
                    lambda done: done.cancelled() or done.exception()
                )  # Seen, if we leave.
                await asyncio.wait([result], timeout=TURN_S)
            if not result.done() and not (await asyncio.wait([result], timeout=SLOW_S - TURN_S))[0]:
                on_slow()
                if not (await asyncio.wait([result], timeout=DEADLINE_S - SLOW_S))[0] and not job.done():
                    result.cancel()
                    worker.abandon()
                    self._abandoned.append((lane, job))
                    raise OverdueError(f"it did not end within {DEADLINE_S:g} s")
            return await result
        finally:
            if worker and job.done() and not result.cancelled():
                self._idle.append(worker)
            elif worker:
                result.cancel()
                worker.thread.shutdown(wait=False)

    @asynccontextmanager
    async def _turn(self, lane: Lane) -> AsyncIterator[None]:
        is_readout = lane.kind == "readout"
        self._readouts += is_readout
        try:
            async with (
                self._admission if is_readout else nullcontext(),
                self._turns.taken(_PATIENCE_S[lane.kind]),
            ):
                yield
        finally:
            self._readouts -= is_readout

    async def warm_up(self) -> None:
        worker = _Worker()
        self._idle.append(worker)
        if not await asyncio.wrap_future(worker.thread.submit(online.is_compiled)):
            log.info(
                "compiling the analysis, which can take a minute or more, once; counting goes on meanwhile"
            )
            await _compile_elsewhere()
        await asyncio.wrap_future(worker.thread.submit(online.warm_up))
        # Numba leaves a million objects, and each full collection would stop every device to visit them.
        gc.freeze()
        log.info("the analysis is ready")
        self.ready.set()

    def close(self) -> None:
        for worker in self._idle:
            worker.thread.shutdown(wait=False, cancel_futures=True)


async def _compile_elsewhere() -> None:
    """Fill the cache from another process: here the compiler would hold the GIL, and could not be stopped."""
    # Not asyncio's subprocesses, which the selector loop lacks on Windows.
    child = subprocess.Popen(  # noqa: ASYNC220
        [sys.executable, "-P", "-c", "import online; online.warm_up()"],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        while child.poll() is None:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    finally:
        child.kill()
        child.wait()
