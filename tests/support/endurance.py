"""Ordeals for a real daemon and a real mosquitto. The suite runs them short, and tests/soak in full."""

import random
import time
from itertools import pairwise

import numpy as np

from daq.store import Archive
from tests.support.daemon import finished_truth
from tests.support.simulator import wait_for

TOPICS = ("status", "+/measurement", "+/response/+")


def kills(rig, times):
    """SIGKILL at random moments, beside a device with short measurements and one with long ones."""
    rig.mosquitto()
    simulators = {
        "a": rig.device("a", {"speed": 100}),
        "b": rig.device("b", {"speed": 100, "seed": 2}, preset={"real_s": 400}),
    }
    rig.tables["store"] = {"checkpoint_s": 0.2}
    subscriber, chance = rig.subscriber(topics=TOPICS), random.Random(6)
    for number in range(times):
        daemon = rig.process()
        # Most kills fall in full work; the others while it opens the store or loads the analysis.
        daemon.logged("stores in" if number % 3 == 1 else "analysis is ready")
        time.sleep(chance.uniform(0, 1.0))
        daemon.end(9)
        with rig.archive() as archive:
            assert archive._rows("PRAGMA integrity_check")[0][0] == "ok"
    daemon = rig.process()
    daemon.logged("analysis is ready")
    for name in simulators:
        subscriber.wait(f"{name}/measurement")
        _stop_and_drain(rig, subscriber, name)
    assert daemon.end() == 0
    figures = {"kills": times}
    for name, simulator in simulators.items():
        stored = _assert_all_stored(rig, name, simulator)
        figures[name] = {"measurements": len(stored), **_assert_all_arrived(subscriber, name, stored)}
        with rig.archive() as archive:
            lessons = archive.profiles(name, 10**6)[::-1]
        assert lessons, "nothing was learned"
        assert all(a.seq < b.seq for a, b in pairwise(lessons))
        # Weak measurements wait in a pool and are then counted together, but none twice.
        assert all(lesson.measurements <= lesson.seq for lesson in lessons)
        _assert_all_have_peaks(stored, figures)
    return figures


def broker_outages(rig, rounds, per_outage):
    """The daemon starts with no broker; the broker is then killed and frozen, in turn."""
    broker = rig.mosquitto(durable=True)
    rig.tables["mqtt"]["keepalive_s"] = 1
    simulator = rig.device("a")  # Any faster, and each outage would wait for a longer backlog of analysis.
    subscriber = rig.subscriber(topics=TOPICS, lasting=True)
    subscriber.send("a/request/nothing", b"x")  # A change, so that the broker saves the subscription.
    wait_for((rig.folder / "mosquitto.db").exists)
    broker.kill()
    daemon = rig.process()
    daemon.logged("analysis is ready")
    usage = []
    for number in range(rounds):
        frozen = number % 2
        if number:
            broker.freeze() if frozen else broker.kill()
        began, target = time.monotonic(), _record(rig).last_seq + per_outage
        # A frozen broker must outlast the keep-alive, to be given up on.
        wait_for(lambda: _record(rig).last_seq >= target and time.monotonic() > began + 1.5 * frozen)  # noqa: B023
        assert _record(rig).published_seq < target
        broker.thaw() if frozen else broker.start()
        subscriber.wait("a/measurement", lambda measurement: measurement["seq"] >= target)  # noqa: B023
        usage.append(daemon.usage())
    _stop_and_drain(rig, subscriber, "a")
    assert daemon.end() == 0
    assert len(daemon.log) < 10 + 4 * rounds
    stored = _assert_all_stored(rig, "a", simulator)
    arrivals = _assert_all_arrived(subscriber, "a", stored)
    figures = {"outages": rounds, "measurements": len(stored), **arrivals, **_assert_flat(usage)}
    return _assert_all_have_peaks(stored, figures)


def month(rig, measurements, channels):
    """Thirty days of counting on a fast clock, with retention on."""
    rig.mosquitto()
    preset_s = 30 * 86400 / measurements
    fast = {"speed": preset_s / 0.02, "rate": 2e6 / preset_s, "keep": 10}
    rig.device("a", fast, preset={"real_s": preset_s}, channels=channels, poll_s=0.01)
    rig.tables["store"] = {"max_mb": 5}
    subscriber = rig.subscriber(topics=["+/measurement"])
    daemon = rig.process()
    usage, seqs, counted_s = [], [], 0.0
    for tenth in range(1, 11):
        while len(seqs) < tenth * measurements // 10:
            subscriber.wait("a/measurement")
            measurement = subscriber.heard["a/measurement"].pop(0)
            assert measurement["peaks"]
            seqs.append(measurement["seq"])
            counted_s += measurement["real_s"]
        usage.append(daemon.usage())
    assert daemon.end() == 0
    assert seqs == list(range(1, measurements + 1))
    assert counted_s >= 29.99 * 86400
    return {"days": round(counted_s / 86400, 2), "measurements": measurements, **_assert_flat(usage)}


def _record(rig, name="a"):
    time.sleep(0.02)  # Callers poll.
    with Archive(rig.folder / "data") as archive:
        return archive.device(name)


def _stop_and_drain(rig, subscriber, name):
    def stopped():
        subscriber.send(f"{name}/request/stop", {"id": "end"})
        time.sleep(0.1)
        return any(response["ok"] for response in subscriber.heard[f"{name}/response/stop"])

    wait_for(stopped)
    wait_for(lambda: (record := _record(rig, name)).published_seq == record.last_seq, 200)
    last = _record(rig, name).last_seq
    subscriber.wait(f"{name}/measurement", lambda measurement: measurement["seq"] == last)


def _assert_all_stored(rig, name, simulator):
    stored, truth = rig.stored(name), finished_truth(simulator)
    assert [one.seq for one in stored] == list(range(1, len(truth) + 1))
    assert [one.snapshot.counts.tolist() for one in stored] == truth
    return stored


def _assert_all_have_peaks(stored, figures):
    """Checked last, so that a fault in the analysis does not hide how storing and delivery went."""
    assert [one.seq for one in stored if not one.result["peaks"]] == [], figures
    return figures


def _assert_all_arrived(subscriber, name, stored):
    """At least once and in order: with repeats dropped, what came is what was stored."""
    heard = subscriber.heard[f"{name}/measurement"]
    first = {}
    for measurement in heard:
        assert first.setdefault(measurement["seq"], measurement) == measurement
    assert [(m["seq"], m["total_counts"]) for m in first.values()] == [
        (one.seq, one.snapshot.total_counts) for one in stored
    ]
    return {"repeats": len(heard) - len(first)}


def _assert_flat(usage):
    """From the end of the first third on, when caches and thread pools have filled."""
    settled = np.array(usage[len(usage) // 3 :])
    growth = settled[-1] - settled[0]
    assert growth[0] < 8 and growth[1] <= 2 and growth[2] <= 2, usage
    names = ("resident_mb", "threads", "handles")
    return {
        name: (round(settled[0, n].item(), 1), round(settled[-1, n].item(), 1))
        for n, name in enumerate(names)
    }
