"""/healthz, and /metrics in the text format of Prometheus."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from aiohttp import web

from daq.daemon.view import DeviceView, Health, View

# Names that end in _total are counters, and the others gauges.
METRICS = {
    "healthy": "1 if /healthz finds no problem.",
    "uptime_seconds": "Since the daemon started.",
    "broker_connected": "1 while connected to the broker.",
    "store_writable": "1 while the store can be written.",
    "store_bytes": "Size of the store.",
    "unsent_messages_total": "Live messages that never reached the broker.",
    "link_up": "1 while the analyzer answers.",
    "running": "1 while a measurement runs.",
    "stalled": "1 while the analyzer answers but counts nothing.",
    "progress_ratio": "Towards the preset.",
    "rate_cps": "Counts per second of real time.",
    "corrected_rate_cps": "Counts per second of live time.",
    "dead_time_ratio": "Recent share of dead time.",
    "temperature_celsius": "As the analyzer reports it.",
    "last_readout_timestamp_seconds": "When the newest readout arrived.",
    "readouts_total": "Answers of the analyzer.",
    "readouts_analysed_total": "Readouts that live analysis took.",
    "readouts_shed_total": "Readouts that live analysis passed over.",
    "errors_total": "Faults of the link, by kind.",
    "measurements_total": "Finished measurements ever stored.",
    "unpublished_measurements": "Stored, but not yet acknowledged by the broker.",
    "unsaved_measurements": "Waiting in memory for the disk.",
    "analysis_ready": "1 while the analysis is on and compiled.",
    "profile_version": "The version of the profile in use.",
    "shape_error_ratio": "Error of the learned shape, as a share of the peak height.",
    "alarms_active": "How many alarms are active.",
    "alarm": "1 for each active alarm.",
}


class _Sample(NamedTuple):
    name: str
    value: float | None
    labels: dict[str, str]


def routes(view: View) -> list[web.RouteDef]:
    async def healthz(request: web.Request) -> web.Response:
        health = view.health()
        body = {"ok": health.ok, "problems": health.problems}
        return web.json_response(body, status=200 if health.ok else 503)

    async def metrics(request: web.Request) -> web.Response:
        samples = [*_of_daemon(view.health())]
        for device in view.devices.values():
            samples += _of_device(device)
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body="".join(_lines(samples)).encode(), headers=headers)

    return [web.get("/healthz", healthz), web.get("/metrics", metrics)]


def _of_daemon(health: Health) -> Iterator[_Sample]:
    values = {
        "healthy": health.ok,
        "uptime_seconds": health.uptime_s,
        "broker_connected": health.broker_connected,
        "store_writable": health.store_writable,
        "store_bytes": health.store_bytes,
        "unsent_messages_total": health.unsent,
    }
    return (_Sample(name, value, {}) for name, value in values.items())


def _of_device(device: DeviceView) -> Iterator[_Sample]:
    state, labels = device.state(), {"device": device.name}
    values = {
        "link_up": state["link"] == "up",
        "running": state["run"] == "running",
        "stalled": state["stalled"],
        "progress_ratio": state["progress"],
        "rate_cps": state["rate_cps"],
        "corrected_rate_cps": state["corrected_rate_cps"],
        "dead_time_ratio": state["dead_fraction"],
        "temperature_celsius": (state["info"] or {}).get("temperature_c"),
        "last_readout_timestamp_seconds": device.snapshot and device.snapshot.time.timestamp(),
        "readouts_total": state["readouts"],
        "readouts_analysed_total": state["readouts_analysed"],
        "readouts_shed_total": state["readouts_shed"],
        "measurements_total": state["last_seq"],
        "unpublished_measurements": state["last_seq"] - state["published_seq"],
        "unsaved_measurements": state["unsaved"],
        "analysis_ready": state["analysis"] == "on",
        "profile_version": state["profile_version"],
        "shape_error_ratio": (device.shape or {}).get("shape_error"),
        "alarms_active": len(state["alarms"]),
    }
    yield from (_Sample(name, value, labels) for name, value in values.items())
    yield from (_Sample("errors_total", n, labels | {"kind": kind}) for kind, n in state["errors"].items())
    yield from (_Sample("alarm", 1, labels | {"alarm": alarm}) for alarm in state["alarms"])


def _lines(samples: list[_Sample]) -> Iterator[str]:
    """The format wants each metric's samples together. What is not known is left out."""
    families: dict[str, list[str]] = {name: [] for name in METRICS}
    for name, value, labels in samples:
        if value is not None and math.isfinite(value):
            pairs = ",".join(f'{key}="{_escaped(text)}"' for key, text in labels.items())
            families[name].append(f"peakwatch_{name}{pairs and f'{{{pairs}}}'} {value:.15g}\n")
    for name, lines in families.items():
        yield f"# HELP peakwatch_{name} {METRICS[name]}\n"
        yield f"# TYPE peakwatch_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"
        yield from lines


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
