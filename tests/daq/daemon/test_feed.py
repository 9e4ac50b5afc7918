import shutil

import pytest

from tests.support.daemon import Rig
from tests.support.simulator import wait_for


def pair(rig, broker):
    """A daemon that only acquires, and the rig of one that analyses its feed."""
    if broker == "mosquitto":
        rig.mosquitto()
    rig.tables["mqtt"]["prefix"] = "shed"
    rig.device(analysis=False, label="soil")
    centre = rig.enter_context(Rig(rig.folder / "centre"))
    centre.tables["devices"]["b"] = {"driver": "mqtt", "source": "shed/a"}
    if broker == "mosquitto":
        centre.port, centre.tables["mqtt"] = rig.port, {"url": rig.tables["mqtt"]["url"]}
    else:
        centre.tables["devices"]["b"]["mqtt"] = {"url": f"mqtt://127.0.0.1:{rig.port}"}
    return centre


def state(daemon, name):
    return daemon.daemon.view.devices[name].state()


def published(daemon, name, seq):
    wait_for(lambda: state(daemon, name)["published_seq"] >= seq)


# Mosquitto queues what was missed, even with requests off; the embedded broker leaves it to be fetched.
@pytest.mark.parametrize(("broker", "control"), [("mosquitto", False), ("embedded", True)])
def test_a_feed_is_analysed_and_loses_nothing_across_a_restart(rig, broker, control):
    centre = pair(rig, broker)
    rig.tables["control"] = {"enabled": control}
    analyst = centre.thread()
    if not control:
        wait_for(lambda: analyst.daemon._devices["b"].source._link.connected)
    source = rig.thread()
    subscriber = centre.subscriber()
    assert subscriber.wait("b/peaks", lambda peaks: peaks["peaks"])["label"] == "soil"
    assert subscriber.wait("b/measurement")["source"]["topic"] == "shed/a"
    assert "shed/a" in subscriber.ask("b", "stop")["error"]
    analyst.end()
    last = state(source, "a")["published_seq"] + 4
    published(source, "a", last)
    published(centre.thread(), "b", last + 1)
    theirs, ours = rig.stored("a")[:last], centre.stored("b")[:last]
    assert [one.snapshot.counts.tolist() for one in ours] == [one.snapshot.counts.tolist() for one in theirs]
    assert [one.snapshot.details["source"]["seq"] for one in ours] == list(range(1, last + 1))
    assert all(one.result["peaks"] for one in ours)


def test_what_cannot_be_had_raises_an_alarm_and_a_new_store_is_followed(rig):
    centre = pair(rig, "mosquitto")
    rig.tables["control"] = {"enabled": False}
    source, subscriber = rig.thread(), centre.subscriber()
    published(source, "a", 2)
    centre.thread()
    assert "measurements 1 to" in subscriber.wait("b/alarm")["message"]
    first = subscriber.wait("b/measurement")
    assert first["seq"] == 1 and first["source"]["seq"] > 2
    source.end()
    subscriber.wait("b/state", lambda state: state["link"] == "down" and "offline" in state["last_error"])
    shutil.rmtree(rig.folder / "data")
    with rig.subscriber(prefix="shed", topics=["status"]) as stranger:
        stranger.send("a/measurement", {"seq": 10**9, "counts": "none"})
    rig.thread()
    renewed = subscriber.wait(
        "b/measurement", lambda m: m["source"]["store_id"] != first["source"]["store_id"]
    )
    assert renewed["source"]["seq"] == 1 < renewed["seq"]


def test_a_stray_message_with_a_later_seq_makes_it_skip_nothing(rig):
    centre = pair(rig, "mosquitto")
    theirs, ours = rig.subscriber(prefix="shed", topics=["+/measurement"]), centre.subscriber()
    centre.thread(), rig.thread()
    stray = theirs.wait("a/measurement") | {"seq": 10**6, "measurement_id": "stray"}
    ours.wait("b/measurement")
    theirs.send("a/measurement", stray)
    theirs.send("a/measurement", stray | {"seq": 3, "started": "0001-01-01T00:00:00+14:00"})
    ours.wait("b/measurement", lambda measurement: measurement["seq"] == 6)
    assert [m["source"]["seq"] for m in ours.heard["b/measurement"][:6]] == [1, 2, 3, 4, 5, 6]
    assert ours.heard["b/alarm"] == []
