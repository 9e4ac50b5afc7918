"""An analysis that hangs, raises or ends the process holds up no other device, and is reported."""

import signal
import sys
import threading
import time

import pytest

from daq.daemon import daemon as daemon_module
from daq.daemon import health, live, workers
from daq.daemon.analyst import Analyst
from daq.daemon.control import Control
from daq.store import Store
from tests.support.simulator import wait_for
from tests.support.store import add

pytestmark = pytest.mark.usefixtures("compiled")


@pytest.fixture
def two(rig, monkeypatch):
    """Two devices. `fault[0]` is called in each analysis of `a`."""
    fault, analyze = [None], Analyst.analyze

    def faulty(self, snapshot, *arguments, running=False, **more):
        if snapshot.label == "odd" and fault[0]:
            fault[0](running)
        return analyze(self, snapshot, *arguments, running=running, **more)

    monkeypatch.setattr(Analyst, "analyze", faulty)
    monkeypatch.setattr(workers, "TURN_S", 0.05)
    rig.device("a", {"speed": 25}, label="odd", poll_s=0.1)
    rig.device("b", {"speed": 25}, poll_s=0.1)
    return fault


def assert_flows(daemon, device):
    before = daemon.state(device)
    for key in ("published_seq", "readouts_analysed"):
        wait_for(lambda: daemon.state(device)[key] > before[key])  # noqa: B023


def test_one_that_hangs_holds_up_no_other_device(rig, two, monkeypatch):
    released = threading.Event()
    two[0] = lambda running: released.wait(100)
    monkeypatch.setattr(workers, "SLOW_S", 0.3)
    monkeypatch.setattr(health, "BACKLOG_S", 0.5)
    daemon = rig.thread()
    rig.callback(released.set)
    assert "taking over" in daemon.fault("analysis") and "taking over" in daemon.fault("live_analysis")
    assert daemon.alarm("backlog")
    assert_flows(daemon, "b")
    assert daemon.state()["published_seq"] == 0
    for name, value in ((workers, "SLOW_S"), (health, "BACKLOG_S")):
        monkeypatch.setattr(name, value, 100)
    released.set()
    assert_flows(daemon, "a")
    daemon.call(daemon.daemon._devices["a"].source.stop())
    wait_for(lambda: daemon.state()["alarms"] == [])


def test_costly_readouts_give_way_while_finished_measurements_pile_up(rig, two, monkeypatch):
    released, readouts, cost_s = threading.Event(), [], 0.05

    def costly(running):
        if running:
            readouts.append(time.monotonic())
            end = time.thread_time() + cost_s
            while time.thread_time() < end:
                pass
        else:
            released.wait(100)

    two[0] = costly
    monkeypatch.setattr(live, "REST_FACTOR", 10)
    daemon = rig.thread()
    rig.callback(released.set)
    wait_for(lambda: daemon.state()["last_seq"] >= 2)
    readouts.clear()
    wait_for(lambda: len(readouts) >= 3)
    assert min(readouts[1] - readouts[0], readouts[2] - readouts[1]) > 10 * cost_s


def test_a_readout_that_waits_too_long_for_its_turn_is_a_fault(rig, two, monkeypatch):
    released = threading.Event()
    two[0] = lambda running: released.wait(100)
    monkeypatch.setattr(workers, "TURN_S", 10.0)
    monkeypatch.setattr(live, "OVERDUE_S", 0.3)
    daemon = rig.thread()
    rig.callback(released.set)
    wait_for(lambda: any(one.startswith("b: no readout was analysed") for one in daemon.problems()), 10)
    released.set()
    wait_for(lambda: "live_analysis" not in daemon.state("b")["alarms"])


def test_one_that_never_ends_is_given_up_and_its_counts_are_published(rig, two, monkeypatch):
    ended = threading.Event()

    def spin(running):
        if not running:
            two[0] = None
            try:
                while True:
                    time.sleep(0.001)
            finally:
                ended.set()

    two[0] = spin
    monkeypatch.setattr(workers, "SLOW_S", 0.2)
    monkeypatch.setattr(workers, "DEADLINE_S", 1.0)
    daemon = rig.thread()
    wait_for(lambda: daemon.state()["published_seq"] and ended.is_set())
    first = rig.stored()[0]
    assert first.result["flags"] == ["analysis_failed"] and first.snapshot.total_counts
    wait_for(lambda: daemon.daemon.view.devices["a"].last)


def test_one_that_raises_is_a_fault_with_one_line_in_the_log(rig, two, caplog):
    two[0] = lambda running: 1 / 0
    daemon = rig.thread()
    wait_for(lambda: daemon.state()["published_seq"] >= 2)
    assert all("ZeroDivisionError" in daemon.fault(alarm) for alarm in ("analysis", "live_analysis"))
    assert sum("could not analyse" in message for message in caplog.messages) == 2
    assert_flows(daemon, "b")
    two[0] = None
    wait_for(lambda: not daemon.problems())


def test_a_part_that_fails_is_a_fault_until_it_has_worked_for_a_while(rig, monkeypatch):
    run, failures = Control.run, iter([True])
    monkeypatch.setattr(Control, "run", lambda self: 1 / 0 if next(failures, False) else run(self))
    monkeypatch.setattr(daemon_module, "RESTART_S", 0.01)
    monkeypatch.setattr(daemon_module, "WORKING_S", 0.3)
    rig.mosquitto()
    rig.device("a", {"speed": 0}, analysis=False)
    subscriber, _ = rig.subscriber(), rig.thread()
    assert "ZeroDivisionError" in subscriber.wait("a/alarm")["message"]
    assert subscriber.wait("a/alarm", after=1)["state"] == "cleared"


CRASH = """
import ctypes
from daq.daemon.analyst import Analyst
analyze = Analyst.analyze
def crash(self, snapshot, *arguments, **more):
    if snapshot.label == "odd" and more.get("running"):
        ctypes.string_at(0)
    return analyze(self, snapshot, *arguments, **more)
Analyst.analyze = crash
from daq.cli.main import main
main()
"""


def test_a_measurement_that_ended_the_process_is_left_out_and_the_next_is_analysed(rig):
    with Store(rig.folder / "data") as store:
        add(store, range(2))
    report = 'Fatal Python error: Aborted\n\n  File "crashes.py", line 15 in <a measurement of a>\n'
    (store.folder / "crash").write_text(report)
    rig.device("a", {"speed": 0})
    daemon = rig.thread()
    assert "that spectrum is not analysed" in daemon.fault("analysis_crashed")
    wait_for(lambda: daemon.state()["published_seq"] == 2)
    assert ["analysis_failed" in one.result["flags"] for one in rig.stored()] == [True, False]


def test_one_that_ends_the_process_does_not_end_the_next(rig, monkeypatch):
    monkeypatch.setattr("tests.support.daemon.PEAKWATCH", [sys.executable, "-c", CRASH])
    rig.device("a", label="odd")
    rig.device("b")
    crashing = rig.process(wrapper=["sh", "-c", 'ulimit -c 0; exec "$@"', "sh"])
    assert crashing.process.wait(200) == -signal.SIGSEGV
    daemon = rig.thread()
    assert "a readout ended the daemon (Segmentation fault" in daemon.fault("analysis_crashed")
    assert_flows(daemon, "b")
    wait_for(lambda: daemon.daemon.view.devices["a"].last)
    assert daemon.state()["readouts_analysed"] == 0 and daemon.state("b")["alarms"] == []
    assert rig.subscriber().ask("a", "acknowledge")["ok"]
    assert_flows(daemon, "a")
