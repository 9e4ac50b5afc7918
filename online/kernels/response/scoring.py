"""Fisher scoring with Levenberg's damping, under a normal prior."""

import math

from online.kernels.jit import inner, lean_kernel
from online.kernels.layout import Floats, Index
from online.kernels.linalg import STRIDE, eliminate, substitute, weigh_rows
from online.kernels.response.layout import FACTORS, WEIGHT, Laws, Terms
from online.kernels.response.model import evaluate

# Rows by parameter. STIFFNESS is the scale of the damping.
VALUES, MEAN, STIFFNESS, TRIAL, PULL, INVERSE_PIVOT, SCRATCH = range(PARAMETER_ROWS := 7)
PRECISION, INFORMATION, ELIMINATED = range(MATRICES := 3)

_SETTLED = 0.03  # The gain in log likelihood at which to stop.
_LONGEST_STEP = 1.5  # In any logarithm, or in sigmas of a prior.
_FIRST_DAMPING, _MOST_TRIALS = 0.1, 5
_HOPED_STEPS = 10  # More steps as good as the last one are not to be expected.


@inner
def _prior_cost(rows: Floats, precision: Floats) -> float:
    """At TRIAL. Fills PULL with its slope."""
    size, cost = Index(len(precision)), 0.0
    for i in range(size):
        pull = 0.0
        for j in range(size):
            pull += precision[i, j] * (rows[TRIAL, j] - rows[MEAN, j])
        rows[PULL, i] = pull
        cost += pull * (rows[TRIAL, i] - rows[MEAN, i]) / 2
    return cost


@inner
def _normal_equations(rows: Floats, matrices: Floats, bins: Floats, jacobian: Floats) -> None:
    size = matrices.shape[1]
    for i in range(size):
        row = matrices[INFORMATION, i]
        for j in range(Index(row.size)):
            row[j] = matrices[PRECISION, i, j]
        row[size] = -rows[PULL, i]
        for at in range(Index(len(jacobian))):
            bins[FACTORS, at] = bins[WEIGHT, at] * jacobian[at, Index(i)]
        for column in range(i // STRIDE * STRIDE, size + 1, STRIDE):
            weigh_rows(row, jacobian, bins[FACTORS], 0, len(jacobian), column)


@inner
def _step(rows: Floats, matrices: Floats, damping: float) -> None:
    """From VALUES to TRIAL."""
    size, system, step = matrices.shape[1], matrices[ELIMINATED], rows[TRIAL]
    for i in range(Index(size)):
        for j in range(Index(system.shape[1])):
            system[i, j] = matrices[INFORMATION, i, j]
        system[i, i] += damping * rows[STIFFNESS, i]
    eliminate(system, size, 0, rows[INVERSE_PIVOT], rows[SCRATCH])
    substitute(system, size, rows[INVERSE_PIVOT], step)
    longest = _LONGEST_STEP
    for i in range(Index(size)):
        longest = max(longest, abs(step[i]) * math.sqrt(rows[STIFFNESS, i]))
    for i in range(Index(size)):
        step[i] = rows[VALUES, i] + step[i] * _LONGEST_STEP / longest


@lean_kernel
def descend(
    terms: Terms,
    laws: Laws,
    most_steps: int,
    give_up_above: float,
    rows: Floats,
    matrices: Floats,
    work: tuple[Floats, Floats, Floats, Floats],
    bins: Floats,
    jacobian: Floats,
) -> tuple[float, float]:
    """Move VALUES, and leave INFORMATION, `bins` and `jacobian` as they are there.

    Returns the cost, and the logarithm of the information's determinant.
    """
    size = matrices.shape[1]
    cost, damping, steps, trials = math.inf, 3 * _FIRST_DAMPING, -1, 0
    # The start is taken as a first trial. After too many that fail, the last that did not is taken again.
    while True:
        again = steps < 0 or trials == _MOST_TRIALS
        if again:
            for i in range(Index(size)):
                rows[TRIAL, i] = rows[VALUES, i]
        else:
            _step(rows, matrices, damping)
        trial = evaluate(terms, laws, rows[TRIAL, :size], work, bins, jacobian)
        trial += _prior_cost(rows, matrices[PRECISION])
        if not (again or trial < cost):
            damping, trials = 10 * damping + 3, trials + 1
            continue
        for i in range(Index(size)):
            rows[VALUES, i] = rows[TRIAL, i]
        _normal_equations(rows, matrices, bins, jacobian)
        gained, cost, damping, steps, trials = cost - trial, trial, damping / 3, steps + 1, 0
        hopeless = steps > 2 and cost - _HOPED_STEPS * gained > give_up_above
        if steps == most_steps or not gained >= _SETTLED or hopeless:
            break
    _step(rows, matrices, 0.0)
    log_determinant = 0.0
    for i in range(Index(size)):
        log_determinant -= math.log(rows[INVERSE_PIVOT, i])
    return cost, log_determinant
