import time

import pytest

from daq.daemon import pipeline
from daq.daemon.analyst import Analyst
from daq.store import Batch, Store
from tests.support.broker import Subscriber
from tests.support.daemon import assert_has_eu152, finished_truth, snapshot
from tests.support.simulator import wait_for


@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_every_topic_tells_the_truth(rig, broker):
    if broker == "mosquitto":
        rig.mosquitto()
    simulator = rig.device("a", {"speed": 200}, preset={"real_s": 100}, channels=8192, label="soil 7")
    rig.thread()
    subscriber = rig.subscriber()
    running = subscriber.wait("a/peaks", lambda peaks: peaks["real_s"] > 20)
    done = subscriber.wait("a/measurement", lambda m: m["measurement_id"] == running["measurement_id"])
    assert done["counts"] == finished_truth(simulator)[done["seq"] - 1]
    assert done["total_counts"] == sum(done["counts"])
    assert (done["label"], done["real_s"], done["analysed"]) == ("soil 7", pytest.approx(100, abs=0.1), True)
    assert_has_eu152(done, simulator.truth(spectra=False)["calibration"])
    largest = [max(payload["peaks"], key=lambda peak: peak["area"])["id"] for payload in (running, done)]
    assert largest[0] == largest[1]
    assert len({peak["id"] for peak in done["peaks"]}) == len(done["peaks"])
    spectrum = subscriber.wait("a/spectrum")
    assert sum(spectrum["counts"]) == spectrum["total_counts"]
    subscriber.wait("a/shape", lambda shape: shape["profile_version"] == done["profile_version"] > 0)
    with Subscriber(rig.port) as late:
        wait_for(lambda: late.retained >= {"status", "a/state", "a/shape"})
        assert late.retained == {"status", "a/state", "a/shape"}
        assert late.wait("status")["state"] == "online"


def test_a_device_that_is_missing_holds_up_no_other(rig):
    rig.device("a", analysis=False)
    rig.tables["devices"]["gone"] = {"driver": "amptek", "port": rig.folder / "ttyNone", "analysis": False}
    daemon = rig.thread()
    subscriber = rig.subscriber()
    assert "ttyNone" in subscriber.wait("gone/state", lambda state: state["link"] == "down")["last_error"]
    unanalysed = subscriber.wait("a/measurement")
    assert (unanalysed["analysed"], unanalysed["peaks"], unanalysed["profile_version"]) == (False, [], None)
    assert [problem.partition(":")[0] for problem in daemon.daemon.view.health().problems] == ["gone"]


def test_overload_sheds_readouts_and_never_a_measurement(rig, monkeypatch):
    analyze = Analyst.analyze
    monkeypatch.setattr(Analyst, "analyze", lambda *a, **k: time.sleep(0.3) or analyze(*a, **k))
    rig.mosquitto()
    rig.device("a", {"speed": 100}, poll_s=0.02)
    subscriber = rig.subscriber()
    rig.thread()
    subscriber.wait("a/measurement", lambda measurement: measurement["seq"] == 4)
    assert [measurement["seq"] for measurement in subscriber.heard["a/measurement"]][:4] == [1, 2, 3, 4]
    assert all(measurement["peaks"] for measurement in subscriber.heard["a/measurement"])
    before = subscriber.next("a/state", lambda state: state["readouts_analysed"])
    subscriber.next("a/state", lambda state: state["readouts_shed"] > before["readouts_shed"])


def test_a_failed_analysis_loses_no_counts(rig, monkeypatch):
    monkeypatch.setattr(Analyst, "analyze", lambda *a, **k: 1 / 0)
    rig.mosquitto()
    simulator = rig.device()
    subscriber = rig.subscriber()
    rig.thread()
    second = subscriber.wait("a/measurement", lambda measurement: measurement["seq"] == 2)
    assert (second["flags"], second["analysed"]) == (["analysis_failed"], False)
    assert second["counts"] == finished_truth(simulator)[1]


def test_a_restart_keeps_the_profile_and_what_was_counted_meanwhile(rig):
    rig.mosquitto()
    simulator = rig.device("a", {"speed": 0}, preset={"real_s": 100})
    subscriber = rig.subscriber()
    daemon = rig.thread()
    wait_for(lambda: simulator.truth(spectra=False)["running"])
    simulator.advance(101)
    first = subscriber.wait("a/measurement")
    wait_for(lambda: simulator.truth(spectra=False)["running"])
    simulator.advance(30)
    running = subscriber.wait("a/spectrum", lambda spectrum: 29 < spectrum["real_s"] < 31)
    daemon.end()
    simulator.advance(80)
    rig.thread()
    second = subscriber.wait("a/measurement", lambda measurement: measurement["seq"] == 2)
    assert second["measurement_id"] == running["measurement_id"]
    assert second["counts"] == finished_truth(simulator)[1]
    assert (first["profile_version"], second["profile_version"]) == (1, 2)
    subscriber.wait("a/shape", lambda shape: shape["measurements"] == 2)


def test_the_view_shows_the_present_and_the_past(rig):
    rig.device()
    daemon = rig.thread()
    view = daemon.daemon.view
    assert daemon.call(view.changed(view.revision)) > 0
    last = wait_for(lambda: view.devices["a"].last)
    stored = daemon.call(view.measurement("a", last.seq))
    assert stored.snapshot.counts.tolist() == last.snapshot.counts.tolist()
    assert [one.seq for one in daemon.call(view.history("a", before=2))] == [1]
    assert daemon.call(view.reanalyze("a", stored)).analysis.peaks
    assert daemon.call(view.measurement("a", 10**30)) is None
    assert view.health().ok


def test_a_measurement_that_always_ends_the_process_or_is_damaged_does_not_block_the_rest(rig):
    with Store(rig.folder / "data") as store:
        attempts = {"a": {"attempts": {"1": pipeline.MOST_ATTEMPTS}}}
        store.write(Batch([("a", snapshot(number)) for number in range(3)], controls=attempts))
        store._db.execute("UPDATE measurements SET counts = x'00' WHERE seq = 2")
    rig.mosquitto()
    rig.device("a", {"speed": 0})
    subscriber = rig.subscriber()
    rig.thread()
    subscriber.wait("a/measurement", after=1)
    first, third = subscriber.heard["a/measurement"]
    assert (first["flags"], first["counts"]) == (["analysis_failed"], snapshot(0).counts.tolist())
    assert (third["seq"], third["analysed"]) == (3, True)
