"""The templates that a spectrum may be made of, side by side for quick looks."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from online.kernels.layout import Floats
from online.response import parameters
from online.response.grid import KEV, NODES
from online.response.templates import Template, Way, counts_in, spectra_of

UNLISTED = "unlisted"  # The name of a line that is of nothing in the library.

_UNLISTED_COST = 11.0  # As rare as a rare source, and at any of some twenty places.
_UNLISTED_NODES = range(int(np.searchsorted(KEV, 25)), NODES - 20, 2)
_UNUSUAL_COST = 1.5
_LEADING = 40.0  # Times its usual amount, for a way that leads a look.


class Look(NamedTuple):
    """A template with its ways in a fixed mix."""

    template: Template
    mix: Floats
    cost: float = 0.0
    """Beyond the template's own."""

    def amounts(self, counts: float) -> Floats:
        usual = self.template.usual
        mix = np.concatenate([self.mix, usual[self.mix.size :]])
        return np.asarray(np.log(mix / mix.sum() * usual.sum() * max(counts, 1e-3)))


class Library:
    def __init__(self, ambient: Template, templates: Sequence[Template]) -> None:
        self.ambient = ambient
        ways = [
            [Way(UNLISTED, np.eye(1, NODES, node + off)[0], usual=0.5, spread=1.5) for off in (-1, 1)]
            for node in _UNLISTED_NODES
        ]
        lines = [Template(UNLISTED, pair, ambient.material, _UNLISTED_COST) for pair in ways]
        self.looks = [look for template in (ambient, *templates, *lines) for look in _looks(template)]

    def favour(self, templates: Sequence[Template], detector: Floats) -> float:
        """The log odds that these gain or lose by coming together, in such a detector."""
        return 0.0

    def on_grid(self, detector: Floats, end: int | None = None) -> Floats:
        """A row of about one count for each look, up to that one."""
        return np.asarray(parameters.mixing(detector).ravel() @ self._spectra[:end])

    @cached_property
    def _spectra(self) -> Floats:
        spectra = spectra_of([_mixed(look) for look in self.looks], self.ambient.material)
        for at, (template, mix, _) in enumerate(self.looks):
            if any(way.inside for way in template.ways):
                spectra[at] = np.tensordot(mix, template.spectra, 1)
        spectra /= np.maximum(counts_in(spectra), 1e-12)[:, :, None, None]
        return spectra.reshape(len(self.looks), -1, NODES)


def _looks(template: Template) -> list[Look]:
    usual, numbers = np.array([(way.usual, way.look) for way in template.ways]).T
    others = (usual * np.where(numbers == number, _LEADING, 1) for number in np.unique(numbers[numbers > 0]))
    return [Look(template, usual), *(Look(template, mix, _UNUSUAL_COST) for mix in others)]


def _mixed(look: Look) -> Way:
    shares = list(zip(look.mix.tolist(), look.template.ways, strict=True))
    lines = sum((share * way.lines for share, way in shares), np.zeros(NODES))
    return Way(look.template.name, lines, sum(share * way.scattered for share, way in shares))
