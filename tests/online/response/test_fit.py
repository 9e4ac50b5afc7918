import numpy as np
import pytest

from online.kernels.response.layout import COUNT, GAIN, WIDTH
from online.nuclides import LineTable
from online.nuclides.library import library_of
from online.response.binning import binned
from online.response.fit import Setting, Start, fit
from online.response.grid import KEV, NODES
from online.response.live_span import live_span
from online.response.parameters import CALIBRATED, widths
from tests.support.answers import drawn


def started(source="cs137", name="Cs-137", **changes):
    spectrum = drawn("nai", source, 2e5, **changes)
    counts, library = spectrum.counts.astype(float), library_of(LineTable.built_in(), None)
    bins = binned(counts, live_span(counts, []), spectrum.calibration, 0.07)
    looks = [
        next(look for look in library.looks if look.template.name == wanted) for wanted in ("ambient", name)
    ]
    amounts = {
        look.template: look.amounts(share * bins.total) for look, share in zip(looks, (0.1, 0.9), strict=True)
    }
    return Setting(bins, CALIBRATED), Start(CALIBRATED.mean, amounts)


def test_every_slope_of_the_model_is_its_derivative():
    setting, start = started("co60", "Co-60")
    found = fit(setting, start, most_steps=0)
    values = np.concatenate([found.detector, *found.start.amounts.values(), found.start.rest])
    limits = np.cumsum([COUNT, *(one.usual.size for one in start.amounts)])

    def model(values):
        detector, *amounts, rest = np.split(values, limits)
        moved = Start(detector, dict(zip(start.amounts, amounts, strict=True)), rest)
        return fit(setting, moved, most_steps=0).model

    for at, step in enumerate(0.01 * np.diag(np.r_[CALIBRATED.spread, np.ones(values.size - COUNT)])):
        slope = (model(values + step) - model(values - step)) / (2 * step[at])
        assert np.linalg.norm(slope - found.jacobian[:, at]) < 0.15 * np.linalg.norm(slope) + 1e-2, at


def test_the_information_is_that_of_the_slopes_and_the_prior():
    setting, start = started()
    found = fit(setting, start)
    prior = found.information - found.jacobian.T * found.weights @ found.jacobian
    assert prior[:COUNT, :COUNT] == pytest.approx(np.diag(CALIBRATED.spread**-2.0), abs=1e-6)
    source = found.templates[1]
    own = found.columns(source)
    assert np.linalg.inv(prior[own, own]) == pytest.approx(np.diag(source.spread**2) + source.share[1] ** 2)


def test_folding_keeps_a_lines_counts_place_and_width():
    setting, _ = started()
    node, centres = 150, setting.binned.centres
    counts = setting.folded(np.eye(NODES)[:, [node]], CALIBRATED.mean)[:, 0]
    assert counts.sum() == pytest.approx(1, abs=1e-4)
    assert counts @ centres == pytest.approx(KEV[node], rel=0.002)
    sigma = (counts @ (centres - KEV[node]) ** 2) ** 0.5
    assert 2.355 * sigma == pytest.approx(widths(CALIBRATED.mean)[node], rel=0.1)


@pytest.mark.parametrize("gain", [0.97, 1.0, 1.03])
def test_the_gain_and_the_resolution_are_recovered(gain):
    found = fit(*started(gain=gain))
    assert found.channel_at(np.array(661.66)) == pytest.approx(gain * 661.66 / 3000 * 1024, rel=0.003)
    assert np.exp(found.detector[WIDTH]) == pytest.approx((4 + 2.9 * 662 + 5e-4 * 662**2) ** 0.5, rel=0.1)
    assert found.detector[GAIN] == pytest.approx(np.log(gain), abs=0.02)


def test_the_live_span_leaves_out_the_discriminator_and_a_saturated_amplifiers_pile():
    counts = 2000 * np.exp(-np.arange(1024) / 200)
    counts[:30] = 0
    counts[:3] = 20
    first, end = live_span(counts, [])
    assert 30 <= first <= 34 and end > 1000
    counts[960:970], counts[970:] = 900, 0
    assert 900 < live_span(counts, [])[1] <= 960
    assert live_span(np.zeros(64), []) == (0, 0)
