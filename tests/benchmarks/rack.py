"""One daemon with a rack of analyzers: `python -m tests.benchmarks.rack [--devices 32] [--seconds 60]`.

Simulators, mosquitto, the daemon and this subscriber are four processes. Latency runs from a
readout's last serial byte, which is the `time` in `peaks`, to that message's arrival here. So it
includes the broker and this process, and is an upper bound on the time to publish.
"""

import argparse
import multiprocessing
import resource
import select
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import orjson
import paho.mqtt.client as paho
import psutil

from firmware_sim import DETECTORS, Simulator
from tests.support.daemon import Rig
from tests.support.simulator import wait_for

# With no drift, all simulators share one response, and leave more of the machine to the daemon.
STEADY = {kind: replace(DETECTORS[kind], gain_drift=0.0, shape_drift=0.0) for kind in ("hpge", "nai")}
REGIONS = {"caesium": {"line": "Cs-137", "alarm": {"above_cps": 50}}}
ALARMS = {"new_source": True, "dead_time": 0.5, "silent_s": 120}


class Threadless(Simulator):
    """One thread serves them all. Hundreds would take the machine from the daemon."""

    def _run(self):
        pass


def simulate(devices, detector, pipe):
    with ExitStack() as stack:
        rack = [Threadless("amptek", detector=detector, seed=seed, keep=2) for seed in range(devices)]
        for simulator in rack:
            stack.callback(stack.enter_context(simulator)._device.port.close)
        pipe.send([simulator.url for simulator in rack])
        units, due = [simulator._device for simulator in rack], 0.0
        while not pipe.poll():
            hosts = {unit.port.host: unit for unit in units if unit.port.host is not None}
            waiting = select.poll()
            for host, unit in hosts.items():
                waiting.register(host, select.POLLIN | select.POLLOUT * unit.line.blocked)
            ready = [hosts[host] for host, _ in waiting.poll(100)]
            if time.monotonic() > due:
                ready, due = units, time.monotonic() + 0.25
            for unit in ready:
                unit.step()


def subscribe(port, states, arrivals):
    def receive(client, userdata, message):
        if message.topic.endswith("/peaks"):
            arrivals.append((time.time(), message.payload))
        else:
            states[message.topic] = orjson.loads(message.payload)

    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = receive
    client.connect("127.0.0.1", port)
    client.subscribe([("peakwatch/+/peaks", 0), ("peakwatch/+/state", 0)])
    client.loop_start()
    return client


def totals(states):
    names = ("readouts_analysed", "readouts_shed", "published_seq")
    return np.array([[state[name] for name in names] for state in list(states.values())]).sum(axis=0)


def measure(daemon, states, arrivals, seconds):
    process = psutil.Process(daemon.process.pid)
    process.cpu_percent()
    before, resident = totals(states), [daemon.usage()[0]]
    arrivals.clear()
    for _ in range(10):
        time.sleep(seconds / 10)
        resident.append(daemon.usage()[0])
    cpu, (analysed, shed, finished) = process.cpu_percent(), totals(states) - before
    read = [(at, datetime.fromisoformat(orjson.loads(payload)["time"])) for at, payload in list(arrivals)]
    p50, p99, worst = np.percentile([1000 * (at - then.timestamp()) for at, then in read], [50, 99, 100])
    print(f"devices                {len(states)}, for {seconds:g} s")
    print(f"readouts analysed      {100 * analysed / (analysed + shed):.2f} % of {analysed + shed}")
    print(f"measurements finished  {finished}")
    now = list(states.values())
    behind = [state["last_seq"] - state["published_seq"] for state in now]
    print(f"not yet published      {sum(behind)}, and at most {max(behind)} of one device")
    for name in ("link", "new_source"):
        print(f"{name:22} {dict(Counter(state[name] for state in now))}")
    print(f"errors                 {dict(sum((Counter(state['errors']) for state in now), Counter()))}")
    print(f"alarms                 {dict(Counter(one for state in now for one in state['alarms']))}")
    print(f"seconds between peaks  {seconds * len(now) / len(read):.1f}")
    print(f"last byte to peaks     p50 {p50:.1f} ms, p99 {p99:.1f} ms, worst {worst:.1f} ms")
    print(f"resident MB over time  {' '.join(f'{size:.0f}' for size in resident)}")
    print(f"daemon's CPU           {cpu:.0f} % of one core")


def main():
    resource.setrlimit(resource.RLIMIT_NOFILE, (10240, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=32)
    parser.add_argument("--seconds", type=float, default=60, help="how long to measure")
    parser.add_argument("--preset", type=float, default=30, help="the length of a measurement, in seconds")
    parser.add_argument("--from-start", action="store_true", help="include the time with nothing learned")
    parser.add_argument("--detector", choices=STEADY, default="hpge")
    options = parser.parse_args()
    detector = STEADY[options.detector]
    ours, theirs = multiprocessing.Pipe()
    rack = multiprocessing.Process(target=simulate, args=(options.devices, detector, theirs), daemon=True)
    rack.start()
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        rig.mosquitto()
        device = {
            "driver": "amptek",
            "poll_s": 1.0,
            "channels": detector.channels,
            "preset": {"real_s": options.preset},
        }
        device |= {"calibration_kev": detector.calibration(), "regions": REGIONS, "alarms": ALARMS}
        rig.tables["devices"] = {f"d{n}": device | {"port": url} for n, url in enumerate(ours.recv())}
        states, arrivals = {}, []
        rig.callback(subscribe(rig.port, states, arrivals).disconnect)
        began, daemon = time.monotonic(), rig.process()
        daemon.logged("analysis is ready")
        sign = "readouts_analysed" if options.from_start else "published_seq"
        ready = lambda: sum(state[sign] > 0 for state in list(states.values())) == options.devices  # noqa: E731
        wait_for(ready, options.preset + 120)
        print(f"ready after            {time.monotonic() - began:.0f} s")
        measure(daemon, states, arrivals, options.seconds)
        daemon.end()
    ours.send("stop")
    rack.join()


if __name__ == "__main__":
    main()
