"""The potential-function corrector (Beschastnov and Zdanovich, 1984, third stage).

As in the paper, each measurement's residuals are summed with potential functions and move the table by
a step. The paper's step follows the size of the residuals and assumes peaks of height 1. Ours is the
inverse of the information gathered so far, so it suits any amplitude, and it has a floor, because old
information fades as new arrives. A fresh table therefore settles in one strong measurement.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from online.evidence import Evidence
from online.kernels.layout import ANCHORS, Floats
from online.shape import COARSE_Z, CORE, LEAST_MISFIT, POTENTIALS, STEP_SIZE, WEIGHTS, Shape, Z

MEMORY = 30  # Measurements...
LEAST_COUNTS = 4e5  # ...or as many more as it takes to hold this many counts per anchor.
# How far detectors depart from the starting curve, in units of the potential functions, and how often.
DEPARTURES, DEPARTURE_ODDS = (0.12, 0.5, 1.5, 6.0), (0.3, 0.3, 0.3, 0.1)
SLACK = 0.0003  # Of the height.

_APART = np.subtract.outer(np.arange(ANCHORS), np.arange(ANCHORS))
_LIKENESS = np.linalg.inv(0.98 * np.exp(-0.5 * (_APART / 2.5) ** 2) + 0.02 * np.eye(ANCHORS))
_SIZE = ANCHORS * WEIGHTS


@dataclass(frozen=True, eq=False)
class Memory:
    """What the corrector has gathered, beyond the shape itself."""

    information: Floats = field(default_factory=lambda: np.zeros((_SIZE, _SIZE)))
    counts: Floats = field(default_factory=lambda: np.zeros(ANCHORS))
    """In the singlets behind each anchor."""
    departure: float = DEPARTURES[2]
    weights: Floats = field(default_factory=lambda: np.zeros((ANCHORS, WEIGHTS)))
    """Before they were held to a possible peak, which would bias them if it were remembered."""

    @property
    def latitude(self) -> Floats:
        """Per anchor, the covariance of the weights, with room for drift."""
        covariance = _diagonal_blocks(np.linalg.inv(self.information + _prior(self.departure)))
        return np.asarray(covariance + (0.05 * self.departure) ** 2 * np.eye(WEIGHTS))


def correct(old: Shape, memory: Memory, current: Shape, evidence: Evidence) -> tuple[Shape, Memory, int]:
    """Add one measurement to `old`. Its evidence was gathered with `current`, which may be a first try.

    Also returns how many singlets were trusted: those that disagree with the rest lose their weight.
    """
    shares = evidence.shares
    arriving = evidence.area @ shares
    kept = 1 - np.minimum(1 / MEMORY, arriving / np.maximum(memory.counts, LEAST_COUNTS))
    fade = np.repeat(np.sqrt(kept), WEIGHTS)
    before = memory.weights.ravel()
    remembered = fade[:, None] * memory.information * fade
    pull_before = remembered @ before + fade * (_prior(memory.departure) @ (fade * before))
    # Each singlet's pull as it would be on the starting curve.
    pulls = evidence.pull + np.einsum("pij,pj->pi", evidence.information, shares @ current.weights)
    flat = evidence.information.reshape(len(shares), -1)

    def gathered(trust: Floats) -> tuple[Floats, Floats]:
        pairs = (trust[:, None, None] * shares[:, :, None] * shares[:, None, :]).reshape(len(shares), -1)
        new = (pairs.T @ flat).reshape(ANCHORS, ANCHORS, WEIGHTS, WEIGHTS).transpose(0, 2, 1, 3)
        return remembered + new.reshape(_SIZE, _SIZE), pull_before + (
            (trust[:, None] * shares).T @ pulls
        ).ravel()

    trust = np.ones(len(shares))
    for _ in range(8):
        information, pull = gathered(trust)
        covariance = np.linalg.inv(information + _prior(memory.departure))
        move = shares @ ((covariance @ pull).reshape(ANCHORS, WEIGHTS) - current.weights)
        _, _, earned = _disagreement(evidence, move, covariance, trust)
        # The worst go first, for they make the others look bad too.
        earned = np.maximum(earned, np.sqrt(earned.min()) * (earned > 3 * earned.min()))
        if np.abs(earned - trust).max() < 0.1:
            break
        trust = earned
    information, pull = gathered(trust)
    departure, weights = _most_probable(information, pull, evidence.scintillator)

    counts = kept * memory.counts + (trust * evidence.area) @ shares
    covariance = np.linalg.inv(information + _prior(departure))
    surprise, freedom, _ = _disagreement(
        evidence, shares @ (weights - current.weights), covariance, 0 * trust
    )
    misfit = _misfit(old.misfit, memory.counts.sum(), evidence.area, surprise, freedom)
    shape = replace(old, weights=_possible(old.start, weights, covariance), misfit=misfit)
    return (
        _with_errors(shape, _diagonal_blocks(covariance)),
        Memory(information, counts, departure, weights),
        int((trust > 0.5).sum()),
    )


def change(shape: Shape, evidence: Evidence) -> float:
    """The rms change of shape that the singlets together ask for, or 0 if it could be chance."""
    information, pull = evidence.information.sum(axis=0), evidence.pull.sum(axis=0)
    covariance = np.linalg.inv(information + np.eye(WEIGHTS))
    move, freedom = covariance @ pull, float(np.sum(covariance * information))
    if move @ pull < freedom + 6 * np.sqrt(2 * freedom) + 10:
        return 0.0
    return float(np.sqrt(np.mean((move[:-1] @ _visible(shape.tables.mean(axis=0)))[CORE] ** 2)))


def recall(shape: Shape, counts: Floats, departure: float) -> Memory:
    """A stand-in for a memory that was not stored: as much information as that many clean counts give."""
    information = np.zeros((ANCHORS, WEIGHTS, ANCHORS, WEIGHTS))
    for a, table in enumerate(shape.tables):
        rows = np.vstack([_visible(table), STEP_SIZE * (Z < 0)])
        information[a, :, a] = 0.1 * counts[a] / table.sum() * (rows / (np.abs(table) + 0.05)) @ rows.T
    return Memory(information.reshape(_SIZE, _SIZE), counts, departure, shape.weights)


def _prior(departure: float) -> Floats:
    """The inverse covariance of all weights before any measurement: small, and alike at near anchors."""
    return np.kron(_LIKENESS, np.diag(np.r_[np.full(WEIGHTS - 1, departure**-2), 1.0]))


def _most_probable(information: Floats, pull: Floats, scintillator: bool) -> tuple[float, Floats]:
    """The weights, under the size of departure that explains the singlets best."""
    options = []
    # A scintillator's peaks are nearly Gaussian, however much its continuum may look like their tails.
    for departure, odds in zip(DEPARTURES[: 3 if scintillator else None], DEPARTURE_ODDS, strict=False):
        precision = information + _prior(departure)
        weights = np.linalg.solve(precision, pull)
        volume = np.linalg.slogdet(precision)[1] + 2 * ANCHORS * (WEIGHTS - 1) * np.log(departure)
        options.append((volume - weights @ pull - 2 * np.log(odds), departure, weights))
    _, departure, weights = min(options, key=lambda option: option[0])
    return departure, weights.reshape(ANCHORS, WEIGHTS)


def _possible(start: Floats, weights: Floats, covariance: Floats) -> Floats:
    """The nearest weights whose tables fall away on both sides and do not dip below zero, within a slack."""
    nodes = np.searchsorted(Z, np.r_[-8:-3:1.0, -3:-0.6:0.25, 0.75:3:0.25, 3:6:1.0])
    inward = np.where(Z[nodes] < 0, np.roll(nodes, -1), np.roll(nodes, 1))
    inward[(Z[nodes] < 0) != (Z[inward] < 0)] = np.searchsorted(Z, 0.0)
    curves = np.vstack([POTENTIALS, np.zeros(Z.size), start]).T
    tests = np.vstack([curves[nodes], curves[inward] - curves[nodes], STEP_SIZE * np.eye(WEIGHTS + 1)[-2]])
    rows = np.kron(np.eye(ANCHORS), tests[:, :-1])
    room = rows @ weights.ravel() + np.tile(tests[:, -1], ANCHORS) + SLACK
    held, move = np.zeros(room.size, bool), np.zeros(_SIZE)
    for _ in range(12):
        broken = room + rows @ move < -SLACK
        if not (broken & ~held).any():
            break
        # The worst test of each anchor at a time, as its neighbours mostly mend with it.
        worst = np.where(held, np.inf, room + rows @ move).reshape(ANCHORS, -1).argmin(axis=1)
        worst += len(tests) * np.arange(ANCHORS)
        held[worst] |= broken[worst]
        spread = covariance @ rows[held].T
        move = spread @ np.linalg.solve(
            rows[held] @ spread + (0.1 * SLACK) ** 2 * np.eye(held.sum()), -room[held]
        )
    return weights + move.reshape(weights.shape)


def _disagreement(
    evidence: Evidence, move: Floats, covariance: Floats, trust: Floats
) -> tuple[Floats, Floats, Floats]:
    """Hold each singlet against the shape that all others give.

    Returns the chi-square that a shape of its own would spare it, the mean of that by chance, and the
    weight it has earned.
    """
    own, shares = evidence.information, evidence.shares
    blocks = covariance.reshape(ANCHORS, WEIGHTS, ANCHORS, WEIGHTS).transpose(0, 2, 1, 3)
    here = np.tensordot(shares[:, :, None] * shares[:, None, :], blocks, 2)
    pull = evidence.pull - np.einsum("pij,pj->pi", own, move)
    # What a singlet has pulled towards itself no longer shows in its residuals.
    unspent = own - trust[:, None, None] * own @ here @ own
    inverse = np.linalg.inv(unspent + np.eye(WEIGHTS) / DEPARTURES[2] ** 2)
    surprise = np.einsum("pi,pij,pj->p", pull, inverse, pull)
    freedom = np.maximum(np.sum(inverse * unspent, axis=(1, 2)), 0.1)
    rest = (evidence.chi2 - np.sum(move * (evidence.pull + pull), axis=1) - surprise) / evidence.freedom
    earned = np.minimum((freedom + 4 * np.sqrt(2 * freedom) + 2) / np.maximum(surprise, 1e-9), 1) ** 1.5
    return surprise, freedom, earned / np.maximum(rest - 3 * np.sqrt(2 / evidence.freedom), 1)


def _misfit(before: float, counts_before: float, area: Floats, surprise: Floats, freedom: Floats) -> float:
    """Follow the typical excess of the singlets' chi-square. Only strong peaks can show a small one."""
    telling = 2 * area / (1 + 0.5 * 0.002**2 * area)
    squared, weight = (surprise - freedom) / telling, 1 / (2 * freedom / telling**2 + (3 * before**2) ** 2)
    order = np.argsort(squared)
    typical = squared[order][np.searchsorted(np.cumsum(weight[order]), 0.5 * weight.sum())]
    gain = max(area.sum() / (area.sum() + counts_before), 1 / MEMORY) / (1 + 1 / (weight.sum() * 0.008**4))
    return float(np.sqrt(np.clip(before**2 + gain * (typical - before**2), LEAST_MISFIT**2, 0.03**2)))


def _visible(table: Floats) -> Floats:
    """The potential functions, less what a fit of area, channel and width would absorb."""
    slope = np.gradient(table)
    fast = np.array([table, slope, Z * slope])
    weighted = fast / (np.abs(table) + 0.05)
    return np.asarray(POTENTIALS - np.linalg.solve(weighted @ fast.T, weighted @ POTENTIALS.T).T @ fast)


def _with_errors(shape: Shape, covariance: Floats) -> Shape:
    error, area_unc = [], []
    for table, block in zip(shape.tables, covariance[:, :-1, :-1], strict=True):
        visible = _visible(table)
        variance = np.convolve(np.sum((block @ visible) * visible, axis=0), np.full(17, 1 / 17), "same")
        error.append(np.sqrt(np.maximum(np.interp(COARSE_Z, Z, variance), 0)))
        missed = visible.sum(axis=1) / table.sum()
        area_unc.append(np.sqrt(missed @ block @ missed))
    step_unc = STEP_SIZE * np.sqrt(covariance[:, -1, -1])
    return replace(shape, error=np.array(error), area_unc=np.array(area_unc), step_unc=step_unc)


def _diagonal_blocks(matrix: Floats) -> Floats:
    return np.asarray(np.einsum("aiaj->aij", matrix.reshape(ANCHORS, WEIGHTS, ANCHORS, WEIGHTS)))
