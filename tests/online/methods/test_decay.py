import numpy as np
import pytest

from online.methods.decay import fit_decay
from tests.support.methods import assert_honest

START = np.arange(40) * 30.0


def expected(*components, constant=0.0, live=25.0):
    """Summed over the 28 s of each measurement, which is long beside the shortest half-life."""
    time = START[:, None] + (np.arange(280) + 0.5) / 10
    return live * (
        constant + sum(rate * np.mean(0.5 ** (time / half), axis=1) for half, rate in components) + 0 * START
    )


@pytest.mark.parametrize(
    ("components", "constant"),
    [([(153.0, 200.0)], 0.0), ([(153.0, 200.0)], 10.0), ([(25.0, 3000.0), (300.0, 500.0)], 0.0)],
)
def test_half_lives_and_their_number_are_found(components, constant):
    random, pulls = np.random.default_rng(0), []
    for _ in range(12):
        found = fit_decay(START, 28, random.poisson(expected(*components, constant=constant)), live_s=25)
        assert len(found.components) == len(components)
        pairs = zip(found.components, components, strict=True)
        pulls.append(
            np.ravel(
                [
                    ((f.half_life_s - h) / f.half_life_unc_s, (f.rate_cps - r) / f.rate_unc_cps)
                    for f, (h, r) in pairs
                ]
            )
        )
        assert found.constant_cps == pytest.approx(constant, abs=2)
    assert_honest(pulls)


def test_net_areas_may_be_negative():
    random, pulls = np.random.default_rng(1), []
    for _ in range(25):
        gross, beside = random.poisson(expected((153, 40)) + 300), random.poisson(300, 40)
        found = fit_decay(
            START, 28, gross - beside, live_s=25, unc=np.sqrt(gross + beside), components=1, constant=False
        )
        pulls.append((found.components[0].half_life_s - 153) / found.components[0].half_life_unc_s)
    assert_honest(pulls)


def test_a_steady_rate_is_no_decay_even_if_it_scatters_too_much():
    random = np.random.default_rng(2)
    for jitter in (0, 0.05):
        found = fit_decay(
            START, 28, random.poisson(expected(constant=400) * random.normal(1, jitter, 40)), live_s=25
        )
        assert found.components == ()
        assert abs(found.constant_cps - 400) < 3.5 * found.constant_unc_cps
        assert (found.p_value < 1e-3) == (jitter > 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0, 1], 1, [5, 3]), "too few"),
        (([0, 0, 0], 1, [5, 3, 2]), "same time"),
        (([0, 1, 2], 0, [5, 3, 2]), "above zero"),
        (([0, 1, 2], 1, [5, -3, 2]), "negative"),
        (([0, 1, np.nan], 1, [5, 3, 2]), "finite"),
    ],
)
def test_a_bad_series_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fit_decay(*arguments)
