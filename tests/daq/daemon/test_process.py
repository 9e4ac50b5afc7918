"""The daemon as a process: how it starts, how it ends, and what it tells systemd."""

import asyncio
import os
import signal
import socket
import time

import psutil
import pytest

from daq.daemon.recorder import Recorder
from daq.formats import read
from tests.support.broker import Subscriber
from tests.support.daemon import Rig, assert_has_eu152, peakwatch
from tests.support.simulator import sim_process, wait_for


def assert_left_offline(rig, subscriber):
    subscriber.wait("status", lambda status: status["state"] == "offline")
    with Subscriber(rig.port, topics=["status"]) as late:
        assert late.wait("status")["state"] == "offline" and late.retained == {"status"}


def assert_stops_promptly(daemon, number=signal.SIGTERM):
    began = time.monotonic()
    assert daemon.end(number) == 0
    assert time.monotonic() - began < 2


def test_a_real_spectrum_through_three_processes(rig, spectra):
    file = spectra / "hpge" / "eu152.spe"
    (spectrum,) = read(file)
    rig.mosquitto()
    simulator = rig.enter_context(sim_process(rig.folder, "amptek", "--spectrum", file, "--speed", 2000))
    rig.tables["devices"]["a"] = {
        "driver": "amptek",
        "port": simulator.url,
        "preset": {"real_s": spectrum.real_s},
    }
    subscriber = rig.subscriber()
    rig.process("--capture", rig.folder / "raw")
    measurement = subscriber.wait("a/measurement")
    assert measurement["total_counts"] == spectrum.counts.sum()
    assert_has_eu152(measurement, simulator.truth()["calibration"])
    assert (rig.folder / "raw" / "a.capture").stat().st_size > 3 * 8192


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGABRT", "SIGKILL"])
def test_every_ending_leaves_a_retained_offline(rig, ending):
    rig.mosquitto()
    rig.device(analysis=False)
    subscriber = rig.subscriber()
    daemon = rig.process(wrapper=["sh", "-c", 'ulimit -c 0; exec "$@"', "sh"])
    subscriber.wait("a/spectrum")
    if ending in ("SIGINT", "SIGTERM"):
        assert_stops_promptly(daemon, getattr(signal, ending))
    else:
        daemon.end(getattr(signal, ending))
    assert_left_offline(rig, subscriber)


def test_a_fault_of_our_own_ends_the_daemon_offline(rig, monkeypatch):
    rig.mosquitto()
    rig.device(analysis=False)
    subscriber = rig.subscriber()

    async def break_down(_):
        await asyncio.to_thread(subscriber.wait, "status")
        raise ZeroDivisionError

    monkeypatch.setattr(Recorder, "run", break_down)
    daemon = rig.thread()
    assert isinstance(wait_for(lambda: daemon.error), ZeroDivisionError)
    daemon._thread.join()
    assert_left_offline(rig, subscriber)


def test_the_first_compilation_delays_neither_counting_nor_stopping(rig):
    broker = rig.mosquitto()
    rig.device()
    subscriber = rig.subscriber()
    cold = {"PEAKWATCH_CACHE": str(rig.folder / "cache")}
    daemon = rig.process(env=os.environ | cold)
    daemon.logged("compiling the analysis")
    assert subscriber.wait("a/state", lambda state: state["last_seq"] >= 2)["analysis"] == "compiling"
    (compiler,) = psutil.Process(daemon.process.pid).children()
    broker.freeze()
    assert_stops_promptly(daemon)
    assert not compiler.is_running()
    broker.thaw()
    assert_left_offline(rig, subscriber)


def test_systemd_is_told_of_readiness_life_and_stopping(rig):
    rig.device(analysis=False)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(rig.folder / "n"))
        systemd.settimeout(100)
        daemon = rig.process(env=os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "600000"})
        assert [systemd.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        assert_stops_promptly(daemon)
        assert (
            next(word for word in iter(lambda: systemd.recv(100), b"") if b"WATCH" not in word)
            == b"STOPPING=1"
        )


def test_a_second_daemon_is_refused_and_the_first_goes_on(rig):
    rig.device(analysis=False)
    rig.thread()
    second = peakwatch("run", rig.config)
    assert (second.returncode, second.stderr.count("\n")) == (1, 1)
    assert "another peakwatch is using the store" in second.stderr
    with Rig(rig.folder / "other") as other:
        other.tables = rig.tables
        with pytest.raises(Exception, match=r"cannot listen on 127\.0\.0\.1.*mqtt\.url"):
            other.thread()
    assert rig.subscriber().wait("a/measurement")
