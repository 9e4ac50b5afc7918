"""A disk that takes no more: a real full one where we may mount one, and a limit on writing anywhere."""

import shlex
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from daq.daemon import recorder
from daq.store import Store, StoreError
from tests.support.broker import tool
from tests.support.daemon import finished_truth
from tests.support.simulator import wait_for


def assert_rides_out(subscriber, simulator, fail, mend):
    first = subscriber.wait("a/measurement")
    fail()
    raised = subscriber.wait("a/alarm")
    assert (raised["alarm"], raised["state"]) == ("disk", "raised") and "space" in raised["message"]
    state = subscriber.wait("a/state", lambda state: state["unsaved"] >= 3)
    assert state["alarms"] == ["disk"]
    assert subscriber.ask("a", "fetch", seq=1)["result"] == first
    mend()
    assert subscriber.wait("a/alarm", after=1)["state"] == "cleared"
    last = state["last_seq"] + state["unsaved"] + 1
    subscriber.wait("a/measurement", lambda measurement: measurement["seq"] == last)
    assert [m["counts"] for m in subscriber.heard["a/measurement"][:last]] == finished_truth(simulator)[:last]
    assert len(subscriber.heard["a/alarm"]) == 2


def test_a_disk_that_refuses_every_write(rig):
    if not hasattr(psutil, "RLIMIT_FSIZE"):
        pytest.skip("this system cannot limit another process's files")
    rig.mosquitto()
    simulator, subscriber = rig.device(analysis=False), rig.subscriber()
    daemon = rig.process()

    def limit(size):
        return lambda: psutil.Process(daemon.process.pid).rlimit(
            psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY)
        )

    assert_rides_out(subscriber, simulator, limit(0), limit(psutil.RLIM_INFINITY))
    assert daemon.end() == 0
    assert len(daemon.log) < 10


def test_a_disk_that_is_really_full(rig):
    data = rig.folder / "data"
    data.mkdir()
    mount = f"mount -t tmpfs -o size=16m none {shlex.quote(str(data))}"
    private = [tool("unshare"), "--map-root-user", "--mount", "sh", "-c"]
    if subprocess.run([*private, mount], capture_output=True).returncode:
        pytest.skip("this system allows no private mounts")
    rig.mosquitto()
    simulator, subscriber = rig.device(analysis=False), rig.subscriber()
    daemon = rig.process(wrapper=[*private, f'{mount} && exec "$@"', "sh"])
    ballast = Path(f"/proc/{daemon.process.pid}/root{data}/ballast")

    def fill():
        with suppress(OSError):
            ballast.write_bytes(bytes(17_000_000))

    assert_rides_out(subscriber, simulator, fill, ballast.unlink)


def test_when_memory_is_full_too_the_device_keeps_its_counts(rig, monkeypatch):
    def refuse(*_):
        raise StoreError("no space")

    monkeypatch.setattr(recorder, "MOST_UNSAVED_BYTES", 15_000)
    simulator = rig.device(analysis=False)
    with monkeypatch.context() as disk:
        disk.setattr(Store, "write", refuse)
        device = rig.thread().daemon.view.devices["a"]
        wait_for(lambda: "wait for the disk" in (device.state()["last_error"] or ""))
        assert (device.state()["unsaved"], len(finished_truth(simulator))) == (2, 3)
    wait_for(lambda: device.state()["last_seq"] >= 4)
    assert [one.snapshot.counts.tolist() for one in rig.stored()[:4]] == finished_truth(simulator)[:4]
