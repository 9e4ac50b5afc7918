"""The threads that analyse, and the compilation they need first."""

import asyncio
import gc
import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import online

log = logging.getLogger(__name__)
T = TypeVar("T")
LULL_S, LULL_TRIES = 0.004, 10


class Workers:
    """Each device has at most one live and one finished spectrum here, which bounds the queue."""

    def __init__(self) -> None:
        self.ready = asyncio.Event()
        cores = min(os.cpu_count() or 1, 8)
        # Apart, so that no readout queues behind the far slower learning, nor a measurement behind readouts.
        self._for_readouts = ThreadPoolExecutor(cores, "readouts")
        self._for_the_rest = ThreadPoolExecutor(max(1, cores // 2), "measurements")
        self._turns = asyncio.Semaphore(max(1, cores // 2))

    async def call_live(self, work: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.wrap_future(self._for_readouts.submit(work, *arguments))

    async def call(self, work: Callable[..., T], *arguments: Any) -> T:
        async with self._turns:
            await _lull()
            return await asyncio.wrap_future(self._for_the_rest.submit(work, *arguments))

    async def warm_up(self) -> None:
        if not await self.call(online.is_compiled):
            log.info("compiling the analysis, which takes up to a minute, once; counting goes on meanwhile")
            await _compile_elsewhere()
        await self.call(online.warm_up)
        # Numba leaves a million objects, and each full collection would stop every device to visit them.
        gc.freeze()
        log.info("the analysis is ready")
        self.ready.set()

    def close(self) -> None:
        for threads in (self._for_readouts, self._for_the_rest):
            threads.shutdown(wait=False, cancel_futures=True)


async def _lull() -> None:
    """Wait a little for the loop to catch up: learning competes with it for the GIL, and is in no hurry."""
    for _ in range(LULL_TRIES):
        asked = time.monotonic()
        await asyncio.sleep(LULL_S)
        if time.monotonic() - asked < 1.5 * LULL_S:
            return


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
