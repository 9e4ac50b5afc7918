"""The XML of BecqMoni, which the Radiacode apps and Gamma MCA write too."""

from collections.abc import Iterator

from daq.errors import InputError
from daq.formats import limits
from daq.formats.dates import start_time
from daq.formats.energy import of_order
from daq.formats.markup import Document, Node
from daq.formats.spectrum import ONE_TIME, Kind, Spectrum, checked
from daq.formats.values import count, extras, seconds, whole


def recognises(document: Document) -> bool:
    return bool(document.all("ResultDataFile") or document.all("ResultData"))


def read(document: Document) -> Iterator[Spectrum]:
    for result in document.all("ResultData"):
        starts = [node.text for node in result.all("StartTime")]
        pair: list[Spectrum] = []
        if (node := result.find("EnergySpectrum")) and node.find("Spectrum", "DataPoint"):
            title = result.value("SampleInfo", "Name")
            pair.append(_spectrum(result, node, "sample", title, starts.pop(0) if starts else ""))
        if (node := result.find("BackgroundEnergySpectrum")) and node.find("Spectrum", "DataPoint"):
            # Radiacode repeats StartTime for the background; BecqMoni gives it none.
            title = result.value("BackgroundSpectrumFile")
            pair.append(_spectrum(result, node, "background", title, starts[0] if starts else ""))
        # They are separate elements, with no order of their own: the older one comes first.
        dates = [spectrum.started.replace(tzinfo=None) for spectrum in pair if spectrum.started]
        yield from reversed(pair) if len(dates) == 2 and dates[1] < dates[0] else pair


def _spectrum(result: Node, node: Node, kind: Kind, title: str, start: str) -> Spectrum:
    warnings: list[str] = []
    points = node.all("Spectrum")[0].all("DataPoint")
    limits.check_channels(len(points), node.where)
    stated = node.find("NumberOfChannels")
    if stated and whole(stated.text, stated.where) != len(points):
        raise InputError(
            f"{stated.where}: NumberOfChannels is {stated.text} but there are {len(points)} data points; "
            "export the file again"
        )
    real_s = seconds(node.value("MeasurementTime"), node.where, warnings)
    live_s = seconds(node.value("LiveTime"), node.where, warnings)
    if real_s and not live_s:
        warnings.append(ONE_TIME)
    return checked(
        [count(point.text, point.where) for point in points],
        live_s=live_s or real_s,
        real_s=real_s,
        started=start_time(start, warnings),
        calibration=_calibration(node, warnings),
        title=node.value("SpectrumName") or title,
        kind=kind,
        detector=node.value("SerialNumber") or result.value("DeviceConfigReference", "Name"),
        warnings=warnings,
    )


def _calibration(spectrum: Node, warnings: list[str]) -> list[float]:
    node = spectrum.find("EnergyCalibration", "Coefficients")
    if not node:
        return []
    terms = extras(" ".join(term.text or "?" for term in node.all("Coefficient")), node.where, warnings)
    order = extras(spectrum.value("EnergyCalibration", "PolynomialOrder"), node.where, warnings)
    return of_order(terms, order[0] if order else None, node.where, warnings)
