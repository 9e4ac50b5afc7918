"""Running an Acquisition in a test, and keeping what it reports as a store would."""

import asyncio
import contextlib
import time

from daq.measurement import Acquisition, AcquisitionConfig, Listener


class Notebook(Listener):
    def __init__(self):
        self.done = []
        self.updates = []
        self.statuses = []
        self.checkpoint = None

    def updated(self, measurement):
        self.updates.append(measurement)

    def status(self, status):
        self.statuses.append(status)

    async def finished(self, measurement, checkpoint):
        self.done.append(measurement)
        self.checkpoint = checkpoint

    async def save(self, checkpoint):
        self.checkpoint = checkpoint


@contextlib.asynccontextmanager
async def acquiring(driver, port, notebook=None, checkpoint=None, capture=None, **settings):
    """Yields the acquisition and its notebook."""
    notebook = notebook or Notebook()
    config = AcquisitionConfig(driver=driver, port=port, **{"poll_s": 0.01, **settings})
    acquisition = Acquisition("test", config, notebook, checkpoint, capture)
    task = asyncio.create_task(acquisition.run())
    try:
        yield acquisition, notebook
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


async def until(condition, limit_s=60):
    deadline = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.005)
    return result


async def readouts(acquisition, more=2):
    """Wait for so many further readouts."""
    goal = acquisition.status.readouts + more
    await until(lambda: acquisition.status.readouts >= goal)
