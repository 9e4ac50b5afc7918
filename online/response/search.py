"""Which sources a spectrum is made of, and under what gain: the readings that come near the best."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from online.kernels.layout import Floats
from online.kernels.response.layout import GAIN, WIDTH
from online.response import scenes
from online.response.binning import Binned
from online.response.fit import Fit, Setting, Start, fit
from online.response.library import UNLISTED, Library
from online.response.parameters import SHARP_FWHM_KEV, TRAPPING
from online.response.screening import OCCAM, SAME_GAIN, Guess, additions, guesses
from online.response.templates import Template

COMMON = 7.0  # The highest cost of a source that is often met.

_CONTENDER = 7.0  # Log odds. A reading further behind shakes no confidence.
_PROMISING = -2.0  # A source is added on trial if a linear estimate leaves it no further short.
_ROUGHNESS = 0.6, 0.3  # The share by which the screening, and the estimate of a swap, may be wrong.
_MOST_FITS, _MOST_SWAPS, _MOST_DETOURS = 60, 3, 6
_CLEAR_LEAD = 2.0
_MOST_GAIN_UNC = 0.03


class Reading(NamedTuple):
    fit: Fit
    log_odds: float

    @property
    def sources(self) -> tuple[Template, ...]:
        """All but the ambient counts, which are always there."""
        return self.fit.templates[1:]

    @property
    def gain(self) -> float:
        """Its logarithm."""
        return float(self.fit.detector[GAIN])


class Search:
    def __init__(self, library: Library, costs: Mapping[Template, float] | None = None) -> None:
        """`costs` stand in for the templates' own."""
        self.library, self._given = library, costs or {}
        self._costs = np.array([self.cost(look.template) + look.cost for look in library.looks])
        self._listed = np.array([look.template.name != UNLISTED for look in library.looks])
        self.readings: list[Reading] = []
        """The best first."""
        self.searched_counts = 0.0
        """Of the spectrum, when all sources and gains were last looked through."""
        self._explored: set[Reading] = set()
        self._fits, self._lead = 0, -math.inf

    @property
    def best(self) -> Reading:
        return self.readings[0]

    def shares(self) -> Floats:
        """Each reading's share of the odds."""
        odds = np.exp(np.array([one.log_odds for one in self.readings]) - self.best.log_odds)
        return np.asarray(odds / odds.sum())

    def cost(self, template: Template) -> float:
        return self._given.get(template, template.cost)

    def near(self, setting: Setting) -> None:
        """About the calibration that the setting has."""
        self._near(setting, self._listed)
        # Rare sources crowd the screening, so one that wins must also beat the best of the common ones.
        if self.readings and any(self.cost(one) > COMMON for one in self.best.sources):
            self._near(setting, self._costs <= COMMON)

    def _near(self, setting: Setting, among: NDArray[np.bool_]) -> None:
        found = guesses(setting, self.library, np.where(among, self._costs, np.inf), *scenes.near(setting))
        self._follow([(setting, guess) for guess in found])

    def anywhere(self, setting: Setting, resolution: float | None, rarest: float) -> None:
        """With no regard to the calibration. So many gains would give any rare source its chance."""
        detectors, odds = scenes.anywhere(setting, resolution)
        costs, starts = np.where(self._costs <= rarest, self._costs, np.inf), []
        for guess in guesses(setting, self.library, costs, detectors, odds) if odds.size else ():
            detector = guess.start.detector
            changes = {GAIN: (detector[GAIN], setting.prior.spread[GAIN])}
            changes |= TRAPPING if detector[WIDTH] < math.log(SHARP_FWHM_KEV) else {}
            starts.append((setting._replace(prior=setting.prior.but(changes)), guess))
        self._follow(starts)

    def onward(self, binned: Binned, earlier: Iterable[Reading]) -> None:
        """From the readings of an earlier readout."""
        for reading in earlier:
            start, setting = reading.fit.start, reading.fit.setting
            growth = math.log(binned.total / setting.binned.total)
            amounts = {template: values + growth for template, values in start.amounts.items()}
            self.tried(setting._replace(binned=binned), Start(start.detector, amounts))
        self._explore()

    def tried(self, setting: Setting, start: Start, give_up: bool = False) -> None:
        self._fits += 1
        sources = tuple(start.amounts)[1:]
        cost = sum(map(self.cost, sources))
        needed = self.best.log_odds + cost - self.library.favour(sources, start.detector) if give_up else None
        found = fit(setting, start, -math.inf if needed is None else needed)
        cost -= self.library.favour(sources, found.detector)
        # The fit needs a normal prior for the gain. The true one takes its place here.
        gain, odds = found.detector[GAIN], setting.gain_odds
        if odds is None:
            odds = scenes.gain_odds(gain, min(math.sqrt(found.covariance[GAIN, GAIN]), _MOST_GAIN_UNC))
        odds -= scenes.log_normal(gain - setting.prior.mean[GAIN], setting.prior.spread[GAIN])
        reading = Reading(found, found.log_evidence - cost + odds)
        if twin := self._twin(sources, gain):
            if twin.log_odds > reading.log_odds:
                return
            self.readings.remove(twin)
        self.readings = sorted([*self.readings, reading], key=lambda one: -one.log_odds)

    def _follow(self, starts: Sequence[tuple[Setting, Guess]]) -> None:
        self._fits = 0
        self._lead = max([self._lead, *(guess.score for _, guess in starts)])
        for at, (setting, guess) in enumerate(starts):
            if at < 2 or guess.score > (1 + _ROUGHNESS[0]) * self._lead - 2 * _CONTENDER:
                self.tried(setting, guess.start)
        self._explore()

    def _explore(self) -> None:
        """Add, drop and swap sources about the best reading and its best rival in gain, while that pays."""
        while self.readings and self._fits < _MOST_FITS:
            best = self.best
            rivals = [one for one in self.readings if abs(one.gain - best.gain) > SAME_GAIN][:1]
            if len(self._explored) >= _MOST_DETOURS:
                rivals = []
            leaders = [best, *(one for one in rivals if one.log_odds > best.log_odds - 2 * _CONTENDER)]
            if not (reading := next((one for one in leaders if one not in self._explored), None)):
                return
            self._explored.add(reading)
            for start in self._moves(reading):
                if not self._twin(tuple(start.amounts)[1:], start.detector[GAIN]):
                    self.tried(reading.fit.setting, start, give_up=True)
                if self.best.log_odds > best.log_odds + _CLEAR_LEAD:
                    break

    def _twin(self, sources: Sequence[Template], gain: float) -> Reading | None:
        names = sorted(one.name for one in sources)
        alike = (one for one in self.readings if abs(one.gain - gain) < SAME_GAIN)
        return next((one for one in alike if sorted(source.name for source in one.sources) == names), None)

    def _moves(self, reading: Reading) -> list[Start]:
        """The most promising first."""
        found, start, looks = reading.fit, reading.fit.start, self.library.looks
        columns = found.in_bins(self.library.on_grid(start.detector))
        price = np.where([look.template in start.amounts for look in looks], np.inf, self._costs + OCCAM)
        moves: list[tuple[float, Start]] = []
        for without in (None, *reading.sources):
            gains, counts = additions(found, columns, without)
            kept, base, least = dict(start.amounts), 0.0, _PROMISING
            if without:
                del kept[without]
                needed = float(additions(found, found.counts_of(without)[:, None], without)[0][0])
                base, least = self.cost(without) + OCCAM - needed, -_CONTENDER
                if base > least:
                    moves.append((base, start._replace(amounts=kept)))
                base += _ROUGHNESS[1] * needed
            chosen: dict[str, int] = {}
            for at in np.argsort(price - gains)[: 3 * _MOST_SWAPS].tolist():
                chosen.setdefault(looks[at].template.name, at)
            for at in list(chosen.values())[:_MOST_SWAPS]:
                if gains[at] > 1 and (hope := base + gains[at] - price[at]) > least:
                    added = {looks[at].template: looks[at].amounts(counts[at])}
                    moves.append((hope, start._replace(amounts=kept | added)))
        return [move for _, move in sorted(moves, key=lambda move: -move[0])]
