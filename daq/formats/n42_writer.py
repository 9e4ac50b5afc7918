"""Write ANSI N42.42-2012."""

import itertools
import uuid
from collections.abc import Sequence
from importlib.metadata import version
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from daq.formats import energy
from daq.formats.losses import one_line
from daq.formats.n42 import UNNAMED
from daq.formats.spectrum import Spectrum
from daq.formats.values import exact

_CLASSES = {"sample": "Foreground", "background": "Background", "calibration": "Calibration"}


def encode(spectra: Sequence[Spectrum], lost: list[str]) -> bytes:
    root = Element(
        "RadInstrumentData", xmlns="http://physics.nist.gov/N42/2011/N42", n42DocUUID=str(uuid.uuid4())
    )
    _add(root, "RadInstrumentDataCreatorName", "peakwatch")
    _instrument(root)
    detectors: dict[str, str] = {}
    for name in dict.fromkeys(spectrum.detector for spectrum in spectra):
        detectors[name] = f"detector{len(detectors) + 1}" if one_line(name) else UNNAMED
        _detector(root, detectors[name], one_line(name))
    calibrations: dict[tuple[tuple[float, ...] | None, int], str] = {}
    for terms, channels in dict.fromkeys((s.calibration, len(s.counts)) for s in spectra):
        if terms:
            calibrations[terms, channels] = f"calibration{len(calibrations) + 1}"
            _calibration(root, calibrations[terms, channels], terms, channels)
    for number, spectrum in enumerate(spectra, 1):
        references = {"radDetectorInformationReference": detectors[spectrum.detector]}
        if spectrum.calibration:
            references["energyCalibrationReference"] = calibrations[
                spectrum.calibration, len(spectrum.counts)
            ]
        _measurement(root, number, spectrum, references)
        known = {"start time": spectrum.started, "calibration": spectrum.calibration}
        if missing := [name for name, value in known.items() if not value]:
            lost.append(
                f"N42 expects a {' and a '.join(missing)}: a strict program may refuse the file without"
            )
    indent(root)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, "unicode").encode() + b"\n"


def _add(parent: Element, name: str, text: str | None = None, **attributes: str) -> Element:
    element = SubElement(parent, name, attributes)
    element.text = text
    return element


def _instrument(root: Element) -> None:
    instrument = _add(root, "RadInstrumentInformation", id="instrument")
    _add(instrument, "RadInstrumentManufacturerName", "Unknown")
    _add(instrument, "RadInstrumentModelName", "Unknown")
    _add(instrument, "RadInstrumentClassCode", "Other")
    software = _add(instrument, "RadInstrumentVersion")
    _add(software, "RadInstrumentComponentName", "Software")
    _add(software, "RadInstrumentComponentVersion", f"peakwatch {version('peakwatch')}")


def _detector(root: Element, identifier: str, name: str) -> None:
    detector = _add(root, "RadDetectorInformation", id=identifier)
    if name:
        _add(detector, "RadDetectorName", name)
    _add(detector, "RadDetectorCategoryCode", "Gamma")
    _add(detector, "RadDetectorKindCode", "Other")


def _calibration(root: Element, identifier: str, terms: tuple[float, ...], channels: int) -> None:
    calibration = _add(root, "EnergyCalibration", id=identifier)
    # The standard allows exactly three coefficients.
    if len(terms) <= 3:
        _add(calibration, "CoefficientValues", " ".join(map(exact, (*terms, 0, 0)[:3])))
    else:
        _add(calibration, "EnergyBoundaryValues", " ".join(map(exact, energy.edges_of(terms, channels))))


def _measurement(root: Element, number: int, spectrum: Spectrum, references: dict[str, str]) -> None:
    measurement = _add(root, "RadMeasurement", id=f"measurement{number}")
    _add(measurement, "MeasurementClassCode", _CLASSES[spectrum.kind])
    if spectrum.started:
        _add(measurement, "StartDateTime", spectrum.started.isoformat().replace("+00:00", "Z"))
    _add(measurement, "RealTimeDuration", _duration(spectrum.real_s))
    element = _add(measurement, "Spectrum", id=f"spectrum{number}", **references)
    if title := one_line(spectrum.title):
        _add(element, "Remark", f"Title: {title}")
    _add(element, "LiveTimeDuration", _duration(spectrum.live_s))
    _add(element, "ChannelData", _counted_zeroes(spectrum.counts.tolist()), compressionCode="CountedZeroes")


def _duration(seconds: float | None) -> str:
    return f"PT{np.format_float_positional(float(seconds or 0), trim='-')}S"


def _counted_zeroes(counts: list[float]) -> str:
    runs = itertools.groupby(counts, key=bool)
    return " ".join(" ".join(map(exact, run)) if filled else f"0 {len(list(run))}" for filled, run in runs)
