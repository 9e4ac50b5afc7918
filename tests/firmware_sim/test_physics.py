import math
from dataclasses import replace

import numpy as np
import pytest

from firmware_sim import DETECTORS, SOURCES, Detector, Source, draw, draw_peaks
from tests.firmware_sim.bench import Bench

FINE = Detector(channels=2048, full_scale_kev=2048.0, fwhm_kev=(0.0, 0.0, 1e-3))


def half_height(y):
    top = y.argmax()
    low = np.interp(y[top] / 2, y[: top + 1], np.arange(top + 1))
    high = top + np.interp(-y[top] / 2, -y[top:], np.arange(y.size - top))
    return (low + high) / 2, high - low


def mean_channel(y):
    return np.average(np.arange(y.size), weights=y)


@pytest.mark.parametrize(("share", "length"), [(0, 1), (0.3, 0.7), (0.7, 2.0), (1, 0.05)])
def test_a_peak_is_what_its_truth_says(share, length):
    # Hundreds of channels wide, so that sampling does not blunt the top.
    detector = replace(FINE, channels=16384, tail_share=share, tail_length=length)
    drawn = draw_peaks(detector, [(12000.3, 1e6)])
    (peak,) = drawn.peaks
    assert (peak.channel, peak.fwhm) == pytest.approx((12000.3, 12000.3 * math.sqrt(1e-3)))
    assert half_height(drawn.expected) == pytest.approx((peak.channel, peak.fwhm), abs=0.03)
    assert drawn.expected.sum() == pytest.approx(1e6, rel=1e-5)


def test_one_tail_grows_with_the_width_and_the_other_does_not():
    def lags(**tail):
        return [
            at - mean_channel(draw_peaks(replace(FINE, **tail), [(at, 1)]).expected) for at in (600, 1200)
        ]

    narrow, wide = lags(tail_share=0.3)
    assert wide == pytest.approx(2 * narrow, rel=1e-3)
    assert lags(electronic_share=0.3, electronic_length=6.0) == pytest.approx([0.3 / math.expm1(1 / 6)] * 2)


def test_the_step_is_a_fraction_of_the_height():
    y = draw_peaks(replace(FINE, step=0.01), [(1000, 1e6)]).expected
    assert y[500] == pytest.approx(0.01 * y.max(), rel=0.01)
    assert y[1500] == 0


def test_counts_are_poisson_and_seeded():
    drawn = draw("hpge", counts=1e7, seed=3)
    full = drawn.expected > 20
    assert np.var((drawn.counts - drawn.expected)[full] / np.sqrt(drawn.expected[full])) == pytest.approx(
        1, abs=0.08
    )
    assert np.array_equal(drawn.counts, draw("hpge", counts=1e7, seed=3).counts)


def test_a_photopeak_stands_on_a_continuum_with_its_edge():
    drawn = draw(replace(DETECTORS["hpge"], step=0.0, background=0.0), "Cs-137")
    peak, kev = drawn.peaks[-1], np.arange(8192) * drawn.calibration[1]
    assert drawn.expected[abs(kev - 660) < 12].sum() == pytest.approx(peak.area, rel=0.005)
    valley = (kev > 300) & (kev < 600)
    assert kev[valley][np.gradient(drawn.expected)[valley].argmin()] == pytest.approx(477.3, abs=1)


@pytest.mark.parametrize(
    ("detector", "source", "energy"),
    [
        ("silicon", "fe55", 4.159),
        ("cdte", "am241", 36.371),
        ("hpge", "na24", 1732.009),
        ("alpha", "am241", 5485.56),
    ],
)
def test_escape_and_alpha_peaks(detector, source, energy):
    drawn = draw(detector, source)
    (peak,) = (peak for peak in drawn.peaks if peak.energy_kev == pytest.approx(energy, abs=1e-3))
    assert drawn.expected[round(peak.channel)] > 1.5 * drawn.expected[round(peak.channel + 3 * peak.fwhm)]


@pytest.mark.parametrize("detector", DETECTORS)
def test_every_detector_with_every_source_that_it_sees(detector):
    small = replace(DETECTORS[detector], channels=256)
    for source in SOURCES.values():
        if (source.radiation == "alpha") == (detector == "alpha"):
            assert draw(small, source, 1000).expected.sum() == pytest.approx(1000)
        else:
            with pytest.raises(ValueError, match="cannot see"):
                draw(small, source)


def test_gain_and_shape_drift():
    drifting = replace(FINE, gain_drift=0.01, shape_drift=0.1, drift_period_s=400.0)
    before, after = (draw_peaks(drifting, [(1000, 1)], time_s=time_s) for time_s in (0, 100))
    ratios = np.divide(half_height(after.expected), half_height(before.expected))
    assert ratios == pytest.approx((1.01, 1.1 * 1.01), rel=1e-3)
    assert after.peaks[0].channel == pytest.approx(mean_channel(after.expected))


@pytest.mark.parametrize("dead", [0.01, 0.2, 0.5])
def test_dead_time(dead):
    rate = dead / (1 - dead) / 1e-5
    bench = Bench("kromek", rate=rate, dead_time_s=1e-5)
    bench.wait(2000)
    true = bench.measurement()
    assert true["live_s"] == pytest.approx(2000 * (1 - dead))
    assert (true["total_counts"] / true["live_s"], true["input_counts"] / 2000) == pytest.approx(
        [rate] * 2, rel=3e-3
    )


def test_pile_up_moves_counts_into_a_sum_peak():
    piling = replace(FINE, material="silicon", full_scale_kev=40.96, pile_up_s=2e-6, background=0.0)
    bench = Bench("kromek", detector=piling, source=Source(((15.0, 100),)), rate=5e4, dead_time_s=0)
    bench.wait(10)
    true = bench.measurement()
    assert true["counts"][2400:].sum() / true["total_counts"] == pytest.approx(1 - math.exp(-0.1), rel=0.02)
    assert sum(peak["area"] for peak in true["peaks"]) == pytest.approx(true["counts"][:2400].sum(), rel=0.01)


def test_a_source_decays_however_far_the_clock_jumps():
    bench = Bench("kromek", detector=replace(FINE, background=0.0), source="ba137m", rate=1e4, dead_time_s=0)
    half_life_s = SOURCES["ba137m"].half_life_s
    for seconds in (half_life_s, half_life_s, 1e9):
        bench.wait(seconds)
        bench.ask("07000007C10000")
    decays = 1e4 * half_life_s / math.log(2)
    totals = [each["total_counts"] for each in bench.truth()["measurements"]]
    assert totals == pytest.approx([decays / 2, decays / 4, decays / 4], rel=0.005)


def test_dead_time_follows_a_decay_within_one_jump():
    bench = Bench(
        "kromek", detector=replace(FINE, background=0.0), source="ba137m", rate=1e4, dead_time_s=1e-4
    )
    bench.wait(1e6)
    # The integral of r / (1 + r T) for a rate that starts at 1 / T.
    assert bench.measurement()["total_counts"] == pytest.approx(
        1e4 * SOURCES["ba137m"].half_life_s, rel=0.005
    )


@pytest.mark.parametrize(
    "change", [{"gain": 0}, {"tail_share": 2}, {"gain_drift": math.nan}, {"fwhm_kev": (0, 0, 0)}]
)
def test_an_impossible_detector_is_refused(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        Detector(**change)
