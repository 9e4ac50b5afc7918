import numpy as np
import pytest

from online import Analyzer, InstrumentFunction, Profile, Settings
from tests.support.spectra import Bench, peak


@pytest.mark.parametrize(
    "counts",
    [[], [5], [0, 9, 0], [1, 2, 3, 9, 3, 2, 1], np.zeros(2048), np.full(2048, 1e6), 1e6 * np.eye(2048)[700]],
)
@pytest.mark.parametrize("trained", [False, True])
def test_a_spectrum_without_peaks_gives_none_and_teaches_nothing(counts, trained):
    analyzer = Bench().trained(1) if trained else Analyzer()
    analysis = analyzer.analyze(counts)
    assert analysis.peaks == ()
    assert analysis.model.shape == (len(counts),)
    assert not analyzer.learn(counts).learned
    assert analyzer.profile.measurements == trained


@pytest.mark.parametrize("background", [0, 100, 1e7])
@pytest.mark.parametrize("area", [1e9, 1e11])
def test_a_billion_counts_are_one_peak(background, area):
    (found,) = (
        Analyzer().analyze(np.random.default_rng(0).poisson(background + area * peak(1024, 400.3, 6))).peaks
    )
    assert found.area == pytest.approx(area, rel=0.002)
    assert found.channel == pytest.approx(400.3, abs=0.01)


def test_a_very_short_spectrum_can_hold_a_peak():
    (found,) = Analyzer().analyze(10 + 5000 * peak(32, 15, 3)).peaks
    assert found.area == pytest.approx(5000, rel=0.01)


@pytest.mark.parametrize("dtype", ["u2", ">u4", "i8", "f4", "f8"])
def test_any_number_type_gives_the_same_result(dtype):
    counts = Bench().measure()
    assert Analyzer().analyze(counts.astype(dtype)).peaks == Analyzer().analyze(counts.tolist()).peaks


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ([1.0, np.nan, 3.0], "channel 1 holds nan"),
        ([1.0] * 50 + [np.inf], "channel 50 holds inf"),
        ([1, 2, -3], "channel 2 holds -3"),
        (np.ones((4, 50)), "one-dimensional"),
        (7, "one-dimensional"),
        (["1", "2"], "integers or floats"),
    ],
)
def test_what_is_no_spectrum_is_refused_with_the_cause(counts, cause):
    for method in (Analyzer().analyze, Analyzer().learn):
        with pytest.raises(ValueError, match=cause):
            method(counts)


@pytest.mark.parametrize("bad", [{"threshold": 0}, {"excess_variance": -1}, {"instrument": "exponential"}])
def test_bad_settings_are_refused_by_name(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Settings(**bad)


def wild_spectrum(rng, size):
    x, sigma = np.arange(size), np.exp(rng.uniform(-0.5, np.log(max(size / 8, 2))))
    mean = rng.choice([0, 0.01, 1, 100, 1e6]) * np.exp(-x / size * rng.choice([0, 1, 10]))
    for _ in range(rng.choice([0, 1, 2, 5, 30, 200])):
        own = sigma * rng.choice([1, 1, 1, rng.uniform(0.3, 3)])
        mean += 10 ** rng.uniform(0, rng.choice([2, 5, 9])) * np.exp(
            -0.5 * ((x - rng.uniform(-3, size + 3)) / own) ** 2
        )
    mean[: rng.integers(size) // 2 * rng.integers(2)] = 0
    mean[rng.integers(size, size=rng.choice([0, 0, 5, 50]))] += 10 ** rng.uniform(1, 9)
    return rng.choice([mean, 1e-6 * mean, rng.poisson(mean)], p=[0.15, 0.05, 0.8])


def survive(seed):
    rng = np.random.default_rng(seed)
    size, analysis = rng.choice([12, 20, 64, 256, 1024]), None
    tails = [
        InstrumentFunction.exponential(rng.uniform(0.5, 30), "high"),
        InstrumentFunction.tabulated([5, 2, 1]),
    ]
    analyzer = Analyzer(Settings(instrument=[None, None, None, "auto", *tails][rng.integers(6)]))
    for _ in range(2):
        counts = wild_spectrum(rng, size)
        for readout in (counts, 1.05 * counts):
            analysis = analyzer.analyze(readout, analysis)
            assert np.isfinite(analysis.model).all()
            assert len({found.id for found in analysis.peaks}) == len(analysis.peaks)
            for found in analysis.peaks:
                assert 0 <= found.channel < size
                assert all(
                    0 < v < np.inf for v in (found.area, found.area_unc, found.channel_unc, found.fwhm)
                )
        analyzer.learn(counts)
        analyzer.profile = Profile.from_json(analyzer.profile.to_json())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(30))
def test_wild_spectra_give_finite_results_and_profiles_that_load(seed):
    survive(seed)
