"""NPES JSON, versions 1 and 2, of Gamma MCA, Impulse and the Open Gamma Detector."""

import json
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, timedelta
from typing import Any

from daq.errors import InputError
from daq.formats import limits, losses
from daq.formats.dates import start_time
from daq.formats.energy import of_order
from daq.formats.spectrum import Kind, Spectrum, checked
from daq.formats.values import count, extras, seconds, shown, whole

_KEYS: dict[str, Kind] = {"energySpectrum": "sample", "backgroundEnergySpectrum": "background"}
# The schema has one time, in whole seconds, but lets deviceData hold anything. What it has no
# place for is kept there under this name.
_OURS = "peakwatch"


def recognises(text: str) -> bool:
    return bool(re.match(r'\s*(\[\s*)?\{\s*["}]', text))


def read(text: str) -> Iterator[Spectrum]:
    root = _parse(text)
    packages = _get(root, "data")
    if not isinstance(packages, list):
        packages = root if isinstance(root, list) else [root]
    if not any(_get(package, "resultData") for package in packages):
        raise InputError("this JSON has no resultData, so it is not an NPES spectrum")
    for index, package in enumerate(packages):
        for key in _KEYS:
            if _get(package, "resultData", key):
                yield _spectrum(package, key, f"data[{index}].{key}" if package is not root else key)


def _parse(text: str) -> Any:
    if text.count(",") > limits.JSON_VALUES or text.count("[") + text.count("{") > limits.ELEMENTS:
        raise InputError(
            f"more than {limits.JSON_VALUES:,} JSON values or {limits.ELEMENTS:,} objects; split the file"
        )
    try:
        return json.loads(
            text, strict=False, object_pairs_hook=lambda pairs: {k.lower(): v for k, v in pairs}
        )
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: the JSON is cut short or damaged ({error.msg}); "
            "copy or export it again"
        ) from None
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply or holds a number of absurd length") from None


def _get(node: Any, *path: str) -> Any:
    for key in path:
        node = node.get(key.lower()) if isinstance(node, dict) else None
    return node


def _text(node: Any, *path: str) -> str:
    """A string or a number as text, since writers disagree on which to use."""
    value = _get(node, *path)
    if isinstance(value, list | dict):
        return "[...]"
    return "" if value is None else str(value)


def _spectrum(package: Any, key: str, where: str) -> Spectrum:
    warnings: list[str] = []
    node, kind = _get(package, "resultData", key), _KEYS[key]
    counts = _counts(node, where)
    time = seconds(_text(node, "measurementTime"), where, warnings)
    own = kind == "sample" or not _get(package, "resultData", "energySpectrum")
    start = _text(package, "resultData", "startTime") if own else ""
    title = _text(package, "sampleInfo", "name") if own else ""
    live_s, real_s = None, time
    ours = _get(package, "deviceData", _OURS, key)
    exact = [seconds(_text(ours, name), where, warnings) for name in ("live_s", "real_s")]
    # Another program may have gone on measuring, and left our additions as they were.
    if ours and _whole_seconds(*exact) == time:
        live_s, real_s = exact
        start, title = _text(ours, "started"), title or _text(ours, "title")
        kind = "calibration" if _text(ours, "kind") == "calibration" else kind
    return checked(
        counts,
        live_s=live_s,
        real_s=real_s,
        started=start_time(start, warnings),
        calibration=_calibration(_get(node, "energyCalibration"), where, warnings),
        title=title,
        kind=kind,
        detector=_text(package, "deviceData", "deviceName"),
        warnings=warnings,
    )


def _counts(node: Any, where: str) -> list[float]:
    values = _get(node, "spectrum")
    if not isinstance(values, list) or not values or isinstance(values[0], list):
        raise InputError(f"{where}: `spectrum` is not a list of counts")
    limits.check_channels(len(values), where)
    stated = _text(node, "numberOfChannels")
    if stated and whole(stated, f"{where}.numberOfChannels") != len(values):
        raise InputError(
            f"{where}: numberOfChannels is {shown(stated)} but there are {len(values)} counts; "
            "export the file again"
        )
    return [count(_text(value), f"{where}.spectrum[{channel}]") for channel, value in enumerate(values)]


def _calibration(node: Any, where: str, warnings: list[str]) -> list[float]:
    stored = _get(node, "coefficients")
    if not isinstance(stored, list):
        return []
    terms = extras(" ".join(_text(term) or "null" for term in stored), where, warnings)
    order = extras(_text(node, "polynomialOrder"), where, warnings)
    return of_order(terms, order[0] if order else None, where, warnings)


def _whole_seconds(live_s: float | None, real_s: float | None) -> int | None:
    time = real_s or live_s
    return max(round(time), 1) if time and abs(time) < 1e12 else None


def encode(spectra: Sequence[Spectrum], lost: list[str]) -> bytes:
    # Viewers subtract a background only when it shares a package with its sample.
    paired = (
        sorted(s.kind for s in spectra) == ["background", "sample"]
        and spectra[0].detector == spectra[1].detector
    )
    groups = [sorted(spectra, key=lambda s: s.kind != "sample")] if paired else [[s] for s in spectra]
    document = {"schemaVersion": "NPESv2", "data": [_package(group, lost) for group in groups]}
    return json.dumps(document, separators=(",", ":")).encode() + b"\n"


def _package(spectra: list[Spectrum], lost: list[str]) -> dict[str, Any]:
    first = spectra[0]
    device: dict[str, Any] = {"softwareName": "peakwatch", _OURS: {}}
    if first.detector:
        device["deviceName"] = first.detector
    result: dict[str, Any] = {}
    if start := first.started:
        if not start.tzinfo:
            lost.append("NPES needs a time zone: other programs will take the start time as UTC")
            start = start.replace(tzinfo=UTC)
        end = start + timedelta(seconds=first.real_s or first.live_s or 0)
        result |= {"startTime": start.isoformat(), "endTime": end.isoformat()}
    for spectrum in spectra:
        key = "backgroundEnergySpectrum" if spectrum.kind == "background" else "energySpectrum"
        result[key] = _energy_spectrum(spectrum, lost)
        device[_OURS][key] = {
            "live_s": spectrum.live_s,
            "real_s": spectrum.real_s,
            "started": spectrum.started.isoformat() if spectrum.started else None,
            "title": spectrum.title,
            "kind": spectrum.kind,
        }
    return {"deviceData": device, "sampleInfo": {"name": first.title}, "resultData": result}


def _energy_spectrum(spectrum: Spectrum, lost: list[str]) -> dict[str, Any]:
    counts = losses.whole_counts(spectrum, "NPES", lost)
    node: dict[str, Any] = {"numberOfChannels": len(counts)}
    if counts.any():
        node["validPulseCount"] = int(counts.sum())
    if time := _whole_seconds(spectrum.live_s, spectrum.real_s):
        node["measurementTime"] = time
        if {spectrum.live_s, spectrum.real_s} - {time, None}:
            lost.append(
                "NPES has one time, in whole seconds: only peakwatch will find the exact live and real time"
            )
    if terms := spectrum.calibration:
        node["energyCalibration"] = {"polynomialOrder": len(terms) - 1, "coefficients": list(terms)}
    return node | {"spectrum": counts.tolist()}
