"""Dying at any moment, a store that fails, and a device that changed while nobody watched."""

import asyncio
import itertools
import logging
from datetime import datetime, timedelta

import pytest

from daq.drivers import Link
from daq.errors import InputError, PeakwatchError
from daq.measurement import Preset, meters
from tests.support.acquisition import Notebook, acquiring, readouts, until
from tests.support.bench import Bench, bench, simulator


class Mortal(Notebook):
    """A store whose process dies at the n-th request to the device, or access to the store."""

    def __init__(self):
        super().__init__()
        self.life = None

    def tick(self):
        if self.life is not None:
            self.life -= 1
            if self.life < 0:
                raise asyncio.CancelledError

    async def finished(self, measurement, checkpoint):
        self.tick()
        if measurement.id not in {done.id for done in self.done}:
            self.done.append(measurement)
        self.checkpoint = checkpoint
        self.tick()

    async def save(self, checkpoint):
        self.tick()
        self.checkpoint = checkpoint
        self.tick()


@pytest.mark.parametrize(
    ("driver", "lives"), [("amptek", 16), ("labzy", 24), ("atomspectra", 16), ("opengamma", 8)]
)
async def test_dying_between_any_two_requests_loses_and_repeats_nothing(driver, lives, monkeypatch):
    store, send = Mortal(), Link.send
    monkeypatch.setattr(Link, "send", lambda link, data: (store.tick(), send(link, data), store.tick()))
    settings = {"preset": {"real_s": 2}, "poll_s": 0.005, "stall_s": 1e6}
    with simulator(driver, speed=400, transport="tcp") as sim:
        async with acquiring(driver, sim.url, store, **settings) as (acquisition, _):
            await Bench(sim, acquisition, store).measuring()
        sim.set_counting(True)
        for life in range(2 * lives):
            store.life = life
            async with acquiring(driver, sim.url, store, store.checkpoint, **settings) as (acquisition, _):
                await until(lambda: store.life < 0)
            if life % 3 == 0:  # sometimes a periodic checkpoint was just in time
                store.checkpoint = acquisition.checkpoint()
        store.life = None
        async with acquiring(driver, sim.url, store, store.checkpoint, **settings) as (acquisition, _):
            run = Bench(sim, acquisition, store)
            await run.settle()
    assert len(store.done) >= 3
    run.assert_exact()
    assert run.flags <= {"resumed"}


async def test_a_device_restarted_after_the_last_checkpoint_is_recognised():
    class Forgetful(Notebook):
        async def save(self, checkpoint):
            raise OSError("disk full")

    with simulator("amptek", speed=0) as sim:
        sim.set_counting(True)
        async with acquiring("amptek", sim.url, Forgetful(), preset={"real_s": 10}) as (acquisition, store):
            await until(lambda: store.updates)
            sim.advance(10)
            await until(lambda: store.done and store.updates[-1].id != store.done[0].id)
        sim.advance(10)
        async with acquiring("amptek", sim.url, store, store.checkpoint, preset={"real_s": 10}) as (again, _):
            await until(lambda: len(store.done) == 2)
    Bench(sim, again, store).assert_exact()
    assert acquisition.status.errors["resets"] == again.status.errors["resets"] == 0


@pytest.mark.parametrize("driver", ["amptek", "opengamma"])
async def test_a_measurement_that_cannot_be_stored_waits_unchanged(driver):
    class Full(Notebook):
        offers = ()

        async def finished(self, measurement, checkpoint):
            self.offers += ((measurement.id, measurement.total_counts),)
            if len(self.offers) <= 3:
                raise OSError("disk full")
            await super().finished(measurement, checkpoint)

    async with bench(driver, notebook=Full(), preset={"real_s": 4}) as run:
        await until(lambda: run.notebook.done)
        await run.settle()
    assert len(set(run.notebook.offers[:4])) == 1
    assert any("disk full" in (status.last_error or "") for status in run.notebook.statuses)
    run.assert_exact()


@pytest.mark.parametrize("driver", ["amptek", "labzy", "opengamma"])
async def test_a_reboot_while_no_process_watched_is_flagged(driver):
    async with bench(driver) as run:
        run.sim.advance(1000)
        await until(lambda: run.status.real_s > 1000)
        await readouts(run.acquisition)
        checkpoint, before = run.acquisition.checkpoint(), run.acquisition.measurement
    with simulator(driver) as sim:  # the same unit, freshly switched on
        sim.set_counting(True)
        async with acquiring(driver, sim.url, checkpoint=checkpoint) as (acquisition, _):
            await until(lambda: acquisition.status.total_counts > before.total_counts)
    after = acquisition.measurement
    assert (after.id, after.flags) == (before.id, ("data_lost", "device_reset", "resumed"))
    assert after.total_counts / after.live_s == pytest.approx(2000, rel=0.1)


@pytest.mark.parametrize(("driver", "channels"), [("amptek", 1024), ("labzy", None)])
async def test_counts_of_another_size_or_device_are_never_added(driver, channels):
    async with bench("amptek") as run:
        await until(lambda: run.status.total_counts)
    async with bench(driver, checkpoint=run.acquisition.checkpoint(), channels=channels) as later:
        (old,) = later.notebook.done
        assert later.status.measurement_id != old.id
    assert (old.total_counts, old.flags) == (run.status.total_counts, ("interrupted", "resumed"))


async def test_stop_and_preset_survive_a_restart_unless_the_configuration_changes():
    with simulator("amptek") as sim:
        async with acquiring("amptek", sim.url, preset={"real_s": 1e5}) as (acquisition, store):
            await until(lambda: store.updates)
            with pytest.raises(InputError, match="last one is 8191"):
                await acquisition.set_preset(Preset(region={"first": 1, "last": 9000, "precision": 0.1}))
            await acquisition.set_preset(Preset(counts=7))
            await acquisition.stop()
        for configured, expected in [(1e5, Preset(counts=7)), (2e5, Preset(real_s=2e5))]:
            preset = {"real_s": configured}
            async with acquiring("amptek", sim.url, None, store.checkpoint, preset=preset) as (again, _):
                await readouts(again)
            assert (again.status.run, again.status.preset) == ("stopped", expected)
            assert not sim.truth(False)["running"]


async def test_without_repeat_start_begins_the_next():
    async with bench("labzy", preset={"real_s": 3}, repeat=False) as run:
        await until(lambda: run.status.run == "finished")
        await readouts(run.acquisition, 3)
        assert len(run.notebook.done) == 1
        await run.acquisition.start()
        await until(lambda: len(run.notebook.done) == 2)
    run.assert_exact()


@pytest.mark.parametrize("checkpoint", [b"", b"nonsense", bytes.fromhex("789c030000000001")])
async def test_a_damaged_checkpoint_is_reported_and_measuring_begins(checkpoint, caplog):
    async with bench("amptek", checkpoint=checkpoint) as run:
        assert run.flags == set()
    assert "checkpoint is damaged" in caplog.text


async def test_ending_leaves_the_device_counting():
    with simulator("amptek") as sim:
        async with acquiring("amptek", sim.url) as (acquisition, store):
            await until(lambda: store.updates)
        assert sim.truth(False)["running"]
    with pytest.raises(PeakwatchError, match="not connected"):
        await acquisition.stop()


async def test_a_lasting_fault_is_logged_once_and_fails_commands(caplog):
    caplog.set_level(logging.INFO, "daq.measurement")
    async with bench("amptek", {"transport": "tcp"}) as run:
        run.sim.unplug()
        await until(lambda: sum(status.link == "down" for status in run.notebook.statuses) > 10)
        with pytest.raises(PeakwatchError, match="not connected"):
            await run.acquisition.clear()
        run.sim.plug()
        await until(lambda: run.status.link == "up")
    assert 2 <= len(caplog.messages) <= 4
    assert caplog.messages[-1] == "test is working again"


async def test_a_listener_that_raises_does_not_stop_measuring(caplog):
    class Broken(Notebook):
        def status(self, status):
            raise RuntimeError

    async with bench("amptek", notebook=Broken()) as run:
        await readouts(run.acquisition, 3)
    assert caplog.text.count("status() failed") == 1


async def test_steps_of_the_wall_clock_change_no_duration(monkeypatch):
    hours = itertools.count()

    class Stepping(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) - timedelta(hours=next(hours))

    monkeypatch.setattr(meters, "datetime", Stepping)
    monkeypatch.setattr("time.time", lambda: Stepping.now().timestamp())
    async with bench("amptek", preset={"real_s": 1}) as run:
        await until(lambda: len(run.notebook.done) >= 3)
    first, second, third = run.notebook.done[:3]
    assert third.started < second.started < first.started
    assert all(m.real_s == 1 and 0 < m.gap_s < 60 for m in (second, third))
