"""Find the energy calibration of an N42 spectrum, and turn each of its forms into a polynomial."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from daq.errors import InputError
from daq.formats import energy, limits
from daq.formats.markup import Document, Node
from daq.formats.values import extras, kev_per, number, shown


class Calibrations:
    def __init__(self, document: Document) -> None:
        self._all = document.all("EnergyCalibration") + list(filter(_is_energy, document.all("Calibration")))
        self._by_id = {node.get("id"): node for node in self._all}
        self._by_parent: dict[Node | None, list[Node]] = {}
        for node in self._all:
            self._by_parent.setdefault(node.parent, []).append(node)
        self._corrected = bool(document.all("NonlinearityCorrection"))
        self._referred_to = any(node.get("energyCalibrationReference") for node in document.all("Spectrum"))
        # Thousands of spectra may share one table of edges.
        self._known: dict[tuple[Node, int, int], tuple[list[float], list[str]]] = {}

    def of(self, data: Node, channels: int, warnings: list[str]) -> list[float]:
        spectrum = data.parent or data
        node = self._find(spectrum, warnings)
        if not node:
            return []
        # One Spectrum may hold several ChannelData, each with its own Coefficients.
        siblings = spectrum.all("ChannelData")[:256]
        key = node, channels, siblings.index(data) if data in siblings else 0
        if key not in self._known:
            notes: list[str] = []
            if self._corrected or any(extras(node.value("EnergyDeviationValues"), node.where, [])):
                notes.append("the calibration's non-linear corrections (deviation pairs) were left out")
            self._known[key] = _terms(*key, notes), notes
        terms, notes = self._known[key]
        warnings += notes
        return terms

    def _find(self, spectrum: Node, warnings: list[str]) -> Node | None:
        if spectrum in self._by_parent:
            return self._by_parent[spectrum][0]
        names = (spectrum.get("energyCalibrationReference") or spectrum.get("CalibrationIDs")).split()
        for name in names:
            if name in self._by_id:
                return self._by_id[name]
        if names and len(self._all) != 1:
            warnings.append(f"the calibration {shown(names[0])} is not in the file")
            return None
        near = next((self._by_parent[node] for node in spectrum.lineage() if node in self._by_parent), [])
        if not near and len(self._all) == 1 and not (self._all[0].parent or spectrum).all("ChannelData"):
            near = self._all
        # A lone calibration serves every spectrum, unless the file's way is to refer to it.
        if len(near) == 1 and (names or not self._referred_to):
            return near[0]
        named = [node for node in near[:256] if node.get("Detector") == spectrum.get("Detector") != ""]
        if len(near) > 1 and not named:
            warnings.append("a spectrum names none of the file's calibrations, and is taken as uncalibrated")
        return named[0] if named else None


def _is_energy(calibration: Node) -> bool:
    return calibration.get("Type").lower() in ("energy", "") and not calibration.get("FWHMUnits")


def _terms(node: Node, channels: int, index: int, warnings: list[str]) -> list[float]:
    scale = kev_per(node.get("EnergyUnits")) or 1.0
    equation = node.find("Equation") or node
    model = equation.get("Model").lower() or "polynomial"
    lists = equation.all("Coefficients") or node.all("CoefficientValues")
    values = lists[min(index, len(lists) - 1)] if lists else None
    lower_edges = "edge" in model or "lower edge" in equation.get("Form").lower()
    if edges := node.find("EnergyBoundaryValues") or (values if lower_edges else None):
        return _from_edges(edges, channels, kev_per(edges.get("units")) or scale, warnings)
    if not values:
        return _from_points(node, scale, warnings)
    stored = extras(values.text or values.get("Subequation"), values.where, warnings)
    terms = [term * scale for term in stored]
    if model == "polynomial":
        return terms
    if model == "fullrangefraction" and all(abs(term) < 1e12 for term in terms):
        return _from_fractions(terms, channels, warnings)
    warnings.append(f"{equation.where}: the calibration model {shown(model)} is unknown, and was left out")
    return []


def _from_edges(node: Node, channels: int, scale: float, warnings: list[str]) -> list[float]:
    cells = node.text.split(None, min(channels, limits.CHANNELS) + 2)
    if len(cells) - channels not in (0, 1):
        warnings.append(
            f"{node.where}: the channel edges do not match the {channels} channels, and were left out"
        )
        return []
    try:
        return energy.from_edges([number(cell, node.where) * scale for cell in cells], warnings)
    except InputError as error:
        warnings.append(f"{error}; the calibration was left out")
        return []


def _from_points(node: Node, scale: float, warnings: list[str]) -> list[float]:
    points = []
    for point in (node.find("ArrayXY") or node).all("PointXY"):
        # Each coordinate may be followed by its uncertainty.
        x, y = (extras(point.value(axis), point.where, warnings) for axis in "XY")
        # A table may begin with several channels that are all put at zero.
        if x and y and (y[0] or not x[0]):
            points.append((x[0], y[0] * scale))
    if len(points) == 1 and points[0][0] == 1:
        return [0.0, points[0][1]]  # The identiFINDER states its gain so.
    if len(points) > 30:
        return energy.from_table([x for x, _ in points], [y for _, y in points], warnings)
    return energy.through_points(points, 1 if len(points) < 4 else 2, warnings)


def _from_fractions(terms: list[float], channels: int, warnings: list[str]) -> list[float]:
    """GADRAS's form: a cubic in channel / channels, and a fifth term that bends the low end."""
    cubic = [term / channels**power for power, term in enumerate(terms[:4])]
    if not any(terms[4:5]):
        return cubic
    x = np.arange(channels)
    return energy.from_table(x, polyval(x, cubic) + terms[4] / (1 + 60 * x / channels), warnings)
