import json
import subprocess

import pytest

from daq.daemon import control
from tests.support.daemon import PEAKWATCH, peakwatch
from tests.support.simulator import wait_for


def up(subscriber, **wanted):
    wanted = {"link": "up"} | wanted
    return subscriber.next("a/state", lambda state: wanted.items() <= state.items())


def counting(simulator):
    return wait_for(lambda: simulator.truth(spectra=False)["running"])


@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_stop_label_clear_preset_start_and_fetch(rig, broker):
    if broker == "mosquitto":
        rig.mosquitto()
    simulator = rig.device("a", {"speed": 0}, preset={}, analysis=False)
    rig.thread()
    subscriber = rig.subscriber()
    up(subscriber), counting(simulator)
    simulator.advance(5)
    assert subscriber.ask("a", "stop")["result"]["run"] == "stopped"
    simulator.advance(5)
    assert subscriber.ask("a", "label", label="Boden <b>7</b> µ")["ok"]
    assert subscriber.ask("a", "clear")["result"]["last_seq"] == 1
    cleared = subscriber.wait("a/measurement")
    assert cleared["total_counts"] == simulator.truth()["total_counts"] > 0
    assert (cleared["label"], cleared["flags"], cleared["real_s"]) == ("Boden <b>7</b> µ", ["cleared"], 5)
    assert subscriber.ask("a", "preset", preset={"real_s": 3})["ok"]
    assert subscriber.ask("a", "start")["result"]["run"] == "running"
    counting(simulator)
    simulator.advance(4)
    assert subscriber.wait("a/measurement", after=1)["real_s"] == 3
    assert subscriber.ask("a", "fetch", seq=1)["result"] == cleared
    assert subscriber.ask("a", "fetch")["result"]["seq"] == 2
    assert subscriber.ask("a", "fetch", seq=9)["code"] == "not_found"


def test_settings_and_answered_ids_outlast_a_restart(rig):
    rig.mosquitto()
    simulator = rig.device(preset={}, analysis=False, label="configured")
    subscriber = rig.subscriber()
    daemon = rig.thread()
    subscriber.wait("a/spectrum", lambda spectrum: spectrum["total_counts"])
    answer = subscriber.ask("a", "clear", id=7)
    assert subscriber.ask("a", "label", id="x", label="asked")["ok"]
    assert "different request" in subscriber.ask("a", "label", id="x", label="other")["error"]
    daemon.end()
    subscriber.wait("status", lambda status: status["state"] == "offline")
    daemon = rig.thread()
    counting(simulator)
    subscriber.next("a/state", lambda state: state["total_counts"] and state["label"] == "asked")
    assert subscriber.ask("a", "clear", id=7) == answer
    daemon.end()
    assert len(rig.stored()) == 1
    rig.tables["devices"]["a"]["label"] = "edited"
    rig.thread()
    up(subscriber, label="edited")


def test_freezing_and_rolling_back(rig):
    rig.mosquitto()
    rig.device("a", {"rate": 20_000})
    subscriber = rig.subscriber()
    daemon = rig.thread()
    subscriber.wait("a/shape", lambda shape: shape["profile_version"] >= 2)
    assert subscriber.ask("a", "freeze")["result"] == {"learning": False}
    version = subscriber.ask("a", "rollback", version=1)["result"]["profile_version"]
    assert subscriber.wait("a/shape", lambda shape: shape["profile_version"] == version)["measurements"] == 1
    assert subscriber.ask("a", "rollback", version=10**6)["code"] == "invalid"
    daemon.end()
    last = len(rig.stored())
    rig.thread()
    assert subscriber.wait("a/measurement", lambda m: m["seq"] == last + 2)["profile_version"] == version
    assert subscriber.ask("a", "unfreeze")["result"] == {"learning": True}
    assert (
        subscriber.wait("a/shape", lambda shape: shape["profile_version"] == version + 1)["measurements"] == 2
    )


def test_a_retained_request_is_ignored_whenever_it_was_sent(rig):
    rig.mosquitto()
    rig.device(analysis=False)
    subscriber = rig.subscriber()
    subscriber.send("a/request/stop", {"id": "before"}, retain=True)
    rig.thread()
    up(subscriber)
    subscriber.send("a/request/stop", {"id": "while"}, retain=True)
    subscriber.send("a/request/stop", b"", retain=True)
    assert subscriber.ask("a", "label", label="later")["ok"]
    assert subscriber.heard["a/response/stop"] == []
    assert up(subscriber)["run"] == "running"


def test_control_can_be_switched_off(rig):
    rig.device(analysis=False)
    rig.tables["control"] = {"enabled": False, "fetch": True}
    rig.thread()
    subscriber = rig.subscriber()
    subscriber.wait("a/measurement")
    assert subscriber.ask("a", "stop")["code"] == "disabled"
    assert subscriber.ask("a", "fetch", seq=1)["ok"]
    assert up(subscriber)["run"] == "running"


BAD = [
    ("stop", b"\xff\xfe\x00", "invalid"),
    ("stop", b"", "invalid"),
    ("stop", b"[1]", "invalid"),
    ("stop", b"[" * 2000 + b"]" * 2000, "invalid"),
    ("stop", b'{"id": {"a": 1}}', "invalid"),
    ("stop", b'{"id": 18446744073709551615}', "invalid"),
    ("stop", b'{"raw": "f5fa"}', "invalid"),
    ("stop", b" " * 3_000_000, "too_large"),
    ("label", b'{"label": "\\u001b[2J"}', "invalid"),
    ("label", b'{"label": "\\ud800"}', "invalid"),
    ("preset", b'{"preset": {"real_s": -1}}', "invalid"),
    ("preset", b'{"preset": {"real_s": NaN}}', "invalid"),
    ("preset", b'{"preset": {"real_s": "1;RESC=Y"}}', "invalid"),
    ("preset", b'{"preset": {"region": {"first": 1, "last": 99999, "precision": 0.1}}}', "invalid"),
    ("fetch", b'{"seq": 1e30}', "invalid"),
    ("rollback", b'{"version": 1}', "invalid"),
    ("reboot", b"{}", "invalid"),
]


def test_malformed_huge_and_flooding_requests_get_errors_and_disturb_nothing(rig):
    rig.mosquitto()
    simulator = rig.device(analysis=False)
    subscriber = rig.subscriber(topics=["+/state", "+/response/+", "+/measurement"])
    daemon = rig.process()
    up(subscriber)
    for command, payload, code in BAD:
        before = len(subscriber.heard[f"a/response/{command}"])
        subscriber.send(f"a/request/{command}", payload)
        response = subscriber.wait(f"a/response/{command}", after=before)
        assert (response["ok"], response["code"]) == (False, code), payload[:80]
    for number in range(30 * control.BURST):
        subscriber.send("a/request/fetch", {"id": number, "seq": 1}, qos=0)
    subscriber.wait("a/response/fetch", lambda response: response["code"] == "rate_limited")
    seq = subscriber.next("a/measurement")["seq"]
    assert up(subscriber, run="running")["errors"]["resets"] == 0
    assert daemon.end() == 0
    spans = simulator.truth()["measurements"]
    assert [m["total_counts"] for m in subscriber.heard["a/measurement"][:seq]] == [
        span["total_counts"] for span in spans[:seq]
    ]
    assert simulator.truth()["harmful"] == []
    assert len(daemon.log) < 10


def test_ctl_and_watch_find_the_daemon_by_its_configuration_or_its_broker(rig):
    rig.device(analysis=False)
    rig.thread()
    done = peakwatch("ctl", rig.config, "a", "preset", "live_s=5", "counts=1e6")
    assert (done.returncode, json.loads(done.stdout)) == (0, {"preset": {"live_s": 5, "counts": 10**6}})
    refused = peakwatch("ctl", f"mqtt://127.0.0.1:{rig.port}", "a", "fetch", "999999")
    assert (refused.returncode, refused.stdout, refused.stderr.count("\n")) == (2, "", 1)
    assert "no measurement 999999" in refused.stderr
    with subprocess.Popen([*PEAKWATCH, "watch", rig.config], stdout=subprocess.PIPE, text=True) as watch:
        try:
            assert watch.stdout.readline() == "the daemon is online\n"
            assert any(line.startswith("a: measurement") for line in watch.stdout)
        finally:
            watch.terminate()
        assert watch.wait() == 0
