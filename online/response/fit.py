"""Fit templates, the crystal and the energy scale together to a binned spectrum.

The likelihood is Poisson's where counts are few. Where they are many, no model is good to their noise, so
it widens to a negative binomial with Student's tails. Each amount is fitted by its logarithm, which keeps it
positive and gives every parameter a normal prior; the evidence is then Laplace's.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from online.kernels.jit import compile_for
from online.kernels.layout import Floats
from online.kernels.linalg import STRIDE, padded
from online.kernels.response import scoring
from online.kernels.response.folding import fold
from online.kernels.response.layout import (
    BENEATH,
    BIN_ROWS,
    COUNT,
    LOSS,
    MEASURED,
    MODEL,
    NODE_ROWS,
    PARTS,
    SIZE,
    WEIGHT,
    WIDTH,
    Terms,
)
from online.kernels.response.model import weigh_bins
from online.numerics.symmetric import inverse
from online.response import parameters
from online.response.binning import Binned
from online.response.grid import KEV, NODES
from online.response.parameters import LAWS, Prior
from online.response.peak_table import USUAL_PEAK
from online.response.templates import Template

_UNFOLDED = Prior(np.log([0.002, 0.002, 0.0003, 0.0003, 0.0001]), np.full(5, 2.0))  # Shares of the counts.
_AMBIENT_LEFT = 0.005, 1.0  # Its share and spread, where the usual counts lie beneath.
_MOST_STEPS = 30


class Setting(NamedTuple):
    """What all fits of one spectrum share."""

    binned: Binned
    prior: Prior
    peak: Floats = USUAL_PEAK
    gain_odds: float | None = None
    """The log odds of any gain, where all are alike and `prior` only keeps the fit near its start."""

    def folded(self, spectra: Floats, values: Floats) -> Floats:
        """Columns on the grid as columns in the bins."""
        columns, width = spectra.shape[1], padded(spectra.shape[1])
        wide, out = np.zeros((NODES, width)), np.empty((self.binned.counts.size, width))
        wide[:, :columns] = spectra
        fold(wide, self.binned.edges, self.peak, LAWS, 0.0, parameters.laid_nodes(values), out)
        return out[:, :columns]


class Start(NamedTuple):
    detector: Floats
    amounts: dict[Template, Floats]
    """For each template, the logarithm of each way's counts."""
    rest: Floats | None = None
    """The amounts of what needs no energy scale, and the knots of the smooth factor."""


@dataclass(frozen=True, eq=False)
class Fit:
    setting: Setting
    start: Start
    """The values that it ended on."""
    model: Floats
    jacobian: Floats
    weights: Floats
    information: Floats
    loss: Floats
    """In each bin: the log likelihood that the model falls short of the counts themselves by."""
    log_evidence: float

    @property
    def detector(self) -> Floats:
        return self.start.detector

    @property
    def templates(self) -> tuple[Template, ...]:
        return tuple(self.start.amounts)

    @cached_property
    def covariance(self) -> Floats:
        """The detector's parameters come first."""
        return inverse(self.information)

    @cached_property
    def factor(self) -> Floats:
        """The smooth factor in each bin."""
        assert self.start.rest is not None
        return np.exp(self.setting.binned.smooth @ self.start.rest[_UNFOLDED.mean.size :])

    @cached_property
    def places(self) -> Floats:
        """Where each energy of the grid is counted, in nominal keV."""
        return np.maximum.accumulate(parameters.places(self.detector))

    def energy_at(self, channel: Floats) -> Floats:
        return np.asarray(np.interp(self.setting.binned.nominal(channel), self.places, KEV))

    def channel_at(self, energy_kev: Floats) -> Floats:
        return self.setting.binned.channel(np.interp(energy_kev, KEV, self.places))

    def in_bins(self, spectra: Floats) -> Floats:
        """Rows on the grid as the columns that they add to the model."""
        return np.asarray(self.setting.folded(spectra.T, self.detector) * self.factor[:, None])

    def columns(self, template: Template) -> slice:
        first = COUNT + sum(one.usual.size for one in self.templates[: self.templates.index(template)])
        return slice(first, first + template.usual.size)

    def part_of(self, template: Template, parts: Sequence[int]) -> Floats:
        """By way, on the grid, and without the smooth factor."""
        weights = parameters.mixing(self.detector)[:, parts]
        spectra = np.einsum("wcpn,cp->wn", template.spectra[:, :, parts], weights)
        return np.asarray(spectra * np.exp(self.start.amounts[template])[:, None])

    def counts_of(self, template: Template) -> Floats:
        return np.asarray(self.jacobian[:, self.columns(template)].sum(axis=1))


def fit(
    setting: Setting, start: Start, give_up_below: float = -math.inf, most_steps: int = _MOST_STEPS
) -> Fit:
    """It gives up once the evidence is not going to get there."""
    binned, templates = setting.binned, tuple(start.amounts)
    spectra = np.concatenate([one.by_node for one in templates])
    ends = np.concatenate([one.ends for one in templates])
    terms = Terms(spectra, ends, binned.edges, setting.peak, binned.unfolded, binned.smooth)
    limits = np.cumsum([COUNT, *(one.usual.size for one in templates)]).tolist()
    blocks, rest = dict(zip(templates, map(slice, limits, limits[1:]), strict=True)), slice(limits[-1], None)
    mean, stiffness, precision, log_precision = _prior(setting, blocks)

    size, width = mean.size, padded(mean.size + STRIDE // 2)
    rows, matrices = np.zeros((scoring.PARAMETER_ROWS, width)), np.zeros((scoring.MATRICES, size, width))
    values = rows[scoring.VALUES, :size]
    values[:] = np.concatenate(
        [start.detector, *start.amounts.values(), mean[rest] if start.rest is None else start.rest]
    )
    rows[scoring.MEAN, :size], rows[scoring.STIFFNESS, :size] = mean, stiffness
    matrices[scoring.PRECISION, :, :size] = precision
    bins, jacobian, mixed = _bins(binned), np.zeros((binned.counts.size, width)), padded(WIDTH + ends.size)
    work = (
        np.zeros((3, PARTS)),
        np.zeros((NODE_ROWS, NODES)),
        np.empty((NODES, mixed)),
        np.empty((binned.counts.size, mixed + STRIDE)),
    )
    cost, log_information = scoring.descend(
        terms, LAWS, most_steps, -give_up_below, rows, matrices, work, bins, jacobian
    )

    upper = np.triu(matrices[scoring.INFORMATION, :, :size])
    return Fit(
        setting,
        Start(values[:COUNT], {template: values[block] for template, block in blocks.items()}, values[rest]),
        bins[MODEL],
        jacobian[:, :size],
        bins[WEIGHT],
        upper + upper.T - np.diag(upper.diagonal()),
        bins[LOSS],
        -cost - (log_information - log_precision) / 2,
    )


def compile_descent() -> None:
    """Without running it: a library takes a fifth of a second to work out."""
    row, rows = np.empty(0), np.empty((0, 0))
    terms = Terms(np.empty((0, 0, 0), np.float32), np.empty(0, np.intp), row, rows, rows, rows)
    compile_for(scoring.descend, terms, LAWS, 0, 0.0, rows, np.empty((0, 0, 0)), (rows,) * 4, rows, rows)
    compile_for(weigh_bins, rows)
    compile_for(fold, rows, row, rows, LAWS, 0.0, rows, rows)
    parameters.mixing(parameters.CALIBRATED.mean)
    parameters.laid_nodes(parameters.CALIBRATED.mean)


def losses(binned: Binned, model: Floats) -> Floats:
    """Of each bin."""
    bins = _bins(binned)
    bins[MODEL] = model
    weigh_bins(bins)
    return np.asarray(bins[LOSS])


def _bins(binned: Binned) -> Floats:
    bins = np.zeros((BIN_ROWS, binned.counts.size))
    bins[MEASURED], bins[SIZE] = binned.counts, binned.misfit**-2
    if binned.beneath:
        bins[BENEATH] = binned.beneath.counts
    return bins


def _prior(setting: Setting, blocks: Mapping[Template, slice]) -> tuple[Floats, Floats, Floats, float]:
    """The mean, the scale of the damping, the precision, and the logarithm of its determinant."""
    binned, knots = setting.binned, setting.binned.smooth.shape[1]
    shares = [one.share for one in blocks]
    if binned.beneath:
        shares[0] = _AMBIENT_LEFT
    amounts = (
        np.log(one.usual * share * binned.total) for one, (share, _) in zip(blocks, shares, strict=True)
    )
    mean = np.concatenate(
        [setting.prior.mean, *amounts, _UNFOLDED.mean + math.log(binned.total), np.zeros(knots)]
    )
    spreads = [setting.prior.spread, *(one.spread for one in blocks), _UNFOLDED.spread, np.ones(knots)]
    stiffness = np.concatenate(spreads) ** -2.0
    precision, log_determinant = np.diag(stiffness), float(np.log(stiffness).sum())
    # The doubt of a template's share is common to its ways (Sherman and Morrison).
    for (_, doubt), block in zip(shares, blocks.values(), strict=True):
        own = stiffness[block]
        growth = 1 + doubt**2 * own.sum()
        precision[block, block] -= doubt**2 / growth * own * own[:, None]
        log_determinant -= math.log(growth)
        stiffness[block] = 1
    return mean, stiffness, precision, log_determinant
