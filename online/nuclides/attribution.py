"""What each peak of a scintillator is, by the fit of its whole spectrum."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from online.detector.cascades import ELECTRON_KEV
from online.kernels.layout import Floats
from online.kernels.response.layout import ESCAPES, PEAK
from online.nuclides.findings import Assignment
from online.nuclides.library import SOFT_KEV, SourceLibrary
from online.nuclides.sources import Line, Source
from online.peak import Peak
from online.response.bumps import Bumps, bumps
from online.response.crystal import fluorescence
from online.response.fit import Fit
from online.response.templates import Template

NAMING_SHARE = 0.4  # Of a peak's area, which a source must explain to own it.

_CLEAR = 5.0  # Sigmas.
_LEAST_PAIR_KEV = 1250.0  # A softer line shows no escape peaks.
# A peak with no line under it is continuum if less than this share of it is left once the model is taken
# off; or if the continuum has a crest there, of this share, and what is left is within the model's error.
_LEFT_SHARE, _CREST_SHARE, _OWN_SIGMAS = 0.5, 0.35, 4.0
_SAME_LINE = 0.2  # FWHM.
_RESOLVED = 1.1  # FWHM. A bump further from a line is no piece of it, but the continuum beside it.


class Contribution(NamedTuple):
    """What one source, or one thing that has no name, adds to the spectrum. On the grid."""

    name: str
    source: Source | None
    peaks: Floats
    escapes: Floats
    sums: Floats
    template: Template

    @property
    def lines(self) -> Floats:
        return self.peaks + self.escapes + self.sums


class Blend(NamedTuple):
    """A source's lines in one peak."""

    main: Line
    energy_kev: float
    """Where one peak that is fitted to them lies."""
    spread_kev: float
    yields: float


class Attribution:
    def __init__(self, found: Fit, library: SourceLibrary, peaks: Sequence[Peak]) -> None:
        self.fit, self.peaks = found, [peak for peak in peaks if peak.area > 0]
        self.bumps: Bumps = bumps(found, self.peaks)
        self.area = np.array([peak.area for peak in self.peaks])
        merged: dict[object, Contribution] = {}
        for one in _contributions(found, library):
            key = one.source or (one.name, one.template)
            if old := merged.get(key):
                one = one._replace(peaks=one.peaks + old.peaks, escapes=one.escapes + old.escapes)
            merged[key] = one
        self.contributions = list(merged.values())
        self.expected: Floats = np.array([one.lines for one in self.contributions]) @ self.bumps.overlap.T
        """By contribution and peak."""

    def owned_by(self, at: int) -> list[int]:
        """The peaks that a contribution is the largest part of."""
        expected = self.expected
        leads = (expected.argmax(axis=0) == at) & (expected.sum(axis=0) > NAMING_SHARE * self.area)
        return np.flatnonzero(leads).tolist()

    def explained(self, by: Sequence[bool]) -> float:
        """The share of the clear peaks that are the lines of these contributions, or the continuum's own."""
        spurious = self.spurious(by)
        weight = np.array([peak.significance * (peak.id not in spurious) for peak in self.peaks])
        binned = self.fit.setting.binned
        weight *= (
            (weight > _CLEAR)
            & (self.bumps.energy_kev > SOFT_KEV)
            & (binned.nominal(np.array([p.channel for p in self.peaks])) > binned.edges[0])
        )
        own = np.array(by, dtype=float) @ self.expected > NAMING_SHARE * self.area
        return float(weight @ own / weight.sum()) if weight.any() else 1.0

    def blend(self, peak: int, source: Source, neighbours: Sequence[int] = ()) -> Blend:
        """The lines that lie nearer to one of the `neighbours` are left to that, unless all do."""
        energy, yields = source.columns[:2]
        place, fwhm = self.bumps.energy_kev[peak], self.bumps.fwhm_kev[peak]
        apart = np.abs(energy - place)
        own = (apart <= np.abs(energy - self.bumps.energy_kev[list(neighbours), None])).all(axis=0)
        yields = yields * own if yields @ (own & (apart < fwhm / 2)) else yields
        main = int(np.argmax(yields * _overlap(energy, place, fwhm)))
        place = energy[main]
        for _ in range(4):
            weights = yields * _overlap(energy, place, fwhm) * (np.abs(energy - place) < fwhm)
            place = float(np.average(energy, weights=weights))
        spread = float(np.average((energy - place) ** 2, weights=weights)) ** 0.5
        return Blend(source.lines[main], place, spread, float(weights.sum()))

    def kind_of(self, peak: int, one: Contribution) -> str:
        shares = np.array([one.peaks, one.escapes, one.sums]) @ self.bumps.overlap[peak]
        return ("line", "escape", "sum")[int(np.argmax(shares))]

    def assignment(self, peak: int, one: Contribution) -> Assignment | None:
        energy, fwhm, kind = self.bumps.energy_kev[peak], self.bumps.fwhm_kev[peak], self.kind_of(peak, one)
        if one.name == "annihilation" and kind == "line":
            return Assignment(one.name, one.name, None, ELECTRON_KEV)
        if not one.source:
            inside = any(way.inside for way in one.template.ways)
            return Assignment(f"{one.name} (crystal)", "gamma", None, round(energy)) if inside else None
        if kind == "line":
            line = self.blend(peak, one.source).main
            text = "annihilation" if line.origin == "annihilation" else line.emitter
            return Assignment(text, line.origin, one.name, line.energy_kev)
        if kind == "sum":
            pairs = one.template.pairs
            first, second, _ = pairs[
                np.argmax(pairs[:, 2] * _overlap(pairs[:, :2].sum(axis=1), energy, fwhm))
            ]
            low, high = sorted((float(first), float(second)))
            return Assignment(f"sum {low:.1f}+{high:.1f}", "sum", one.name, round(low + high, 3))
        lines, yields = one.source.columns[:2]
        x_ray, edge = fluorescence(one.template.material)
        hard, soft = yields * (lines > _LEAST_PAIR_KEV), yields * (lines > edge) * (edge / lines) ** 2
        ways = (
            ("SE", "single_escape", ELECTRON_KEV, hard),
            ("DE", "double_escape", 2 * ELECTRON_KEV, hard),
            ("escape", "x_ray_escape", x_ray, soft),
        )
        weights = np.array([share * _overlap(lines - loss, energy, fwhm) for _, _, loss, share in ways])
        way, at = np.unravel_index(np.argmax(weights), weights.shape)
        prefix, origin, loss, _ = ways[way]
        return Assignment(f"{prefix} {lines[at]:.1f}", origin, one.name, round(float(lines[at]) - loss, 3))

    def outside(self) -> dict[int, int | None]:
        """As `spurious`, but only the peaks of the discriminator and the overflow, which need no model."""
        first, end = self.fit.setting.binned.live
        return {
            peak.id: None
            for peak in self.peaks
            if not first - peak.fwhm / 2 <= peak.channel <= end + peak.fwhm / 2
        }

    def spurious(self, credible: Sequence[bool]) -> dict[int, int | None]:
        """By id, the peaks that are none; and for a piece of another's line, that one's id."""
        bumps, binned = self.bumps, self.fit.setting.binned
        lines = np.array([one.lines * sure for one, sure in zip(self.contributions, credible, strict=True)])
        expected = bumps.overlap @ lines.sum(axis=0)
        left = bumps.seen - bumps.continuum - bumps.filters @ self.fit.in_bins(lines).sum(axis=1)
        crest = (bumps.continuum > _CREST_SHARE * bumps.seen) & (left < _OWN_SIGMAS * bumps.unc)
        channel = np.array([peak.channel for peak in self.peaks])
        inside = (binned.edges[0] < binned.nominal(channel)) & (binned.nominal(channel) < binned.edges[-1])
        none = inside & (expected < NAMING_SHARE * self.area) & (crest | (left < _LEFT_SHARE * self.area))
        found = self.outside() | {self.peaks[at].id: None for at in np.flatnonzero(none).tolist()}
        for at, one in enumerate(self.contributions):
            if one.source and credible[at]:
                largest: dict[Line, int] = {}
                for peak in sorted(self.owned_by(at), key=lambda peak: -self.area[peak]):
                    if self.kind_of(peak, one) != "line" or self.peaks[peak].id in found:
                        continue
                    host = largest.setdefault(self.blend(peak, one.source).main, peak)
                    if (
                        host != peak
                        and left[peak] < _LEFT_SHARE * self.area[peak]
                        and self._is_single(peak, host, one)
                    ):
                        apart = abs(bumps.energy_kev[peak] - bumps.energy_kev[host]) / bumps.fwhm_kev[host]
                        found[self.peaks[peak].id] = self.peaks[host].id if apart < _RESOLVED else None
        return found

    def _is_single(self, peak: int, host: int, one: Contribution) -> bool:
        """Whether the source has next to nothing but one line in two peaks."""
        assert one.source
        energy, yields = one.source.columns[:2]
        near = yields * _overlap(energy, self.bumps.energy_kev[peak], self.bumps.fwhm_kev[peak] / 2)
        others = self.expected[:, peak].sum() - one.peaks @ self.bumps.overlap[peak]
        main = self.blend(host, one.source).main.energy_kev
        apart = np.abs(energy - main) > _SAME_LINE * self.bumps.fwhm_kev[peak]
        return bool(
            near @ apart < _LEFT_SHARE / 2 * yields[~apart].sum() * self.area[peak] / self.area[host]
            and others < NAMING_SHARE * self.area[peak]
        )


def _overlap(energy_kev: Floats, place: float, fwhm: float) -> Floats:
    return np.asarray(0.5 ** np.minimum(2 * ((energy_kev - place) / fwhm) ** 2, 200))


def _contributions(found: Fit, library: SourceLibrary) -> Iterator[Contribution]:
    """The ambient counts come first, way by way."""
    for template in found.templates:
        peaks, escapes, ways = (
            found.part_of(template, [PEAK]),
            found.part_of(template, [ESCAPES]),
            len(template.ways),
        )
        if template is library.ambient:
            sources = {**library.natural, library.lead.name: library.lead}
            for way, own, escaped in zip(template.ways, peaks, escapes, strict=True):
                if own.any():
                    yield Contribution(way.name, sources.get(way.name), own, escaped, 0 * own, template)
        else:
            name = template.ways[0].name if template.ways[0].inside else template.name
            parts = peaks[:ways].sum(axis=0), escapes.sum(axis=0), peaks[ways:].sum(axis=0)
            yield Contribution(name, library.sources.get(template), *parts, template)
