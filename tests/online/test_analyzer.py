from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from firmware_sim import draw
from online import Analyzer, Settings
from tests.support.spectra import Bench, germanium_fwhm, nearest, peak


@pytest.fixture(scope="module")
def analyzer():
    return Bench(seed=100).trained(30)


@pytest.fixture
def bench():
    return Bench()


def test_areas_and_channels_are_unbiased_and_their_uncertainties_honest(analyzer, bench):
    pulls, extra = [], 0
    for _ in range(60):
        centres, areas = bench.centres(), 10 ** bench.rng.uniform(3, 5, 8)
        analysis = analyzer.analyze(bench.measure(centres, areas))
        extra += len(analysis.peaks) - 8
        for centre, area in zip(centres, areas, strict=True):
            found = nearest(analysis, centre)
            pulls.append((found.area - area) / found.area_unc)
    assert abs(np.mean(pulls)) < 0.2
    assert 0.88 < np.std(pulls) < 1.12
    assert extra / 60 < 0.5


@pytest.mark.parametrize("fwhm", [2, 3.3, 8, 40, 150, 400])
def test_one_spectrum_is_enough_at_any_width(fwhm):
    channels, rng = int(max(1024, 40 * fwhm)), np.random.default_rng(1)
    centres = channels * np.array([0.3, 0.55, 0.8]) + 0.3
    counts = rng.poisson(500 / fwhm + sum(3e4 * peak(channels, c, fwhm) for c in centres))
    peaks = Analyzer().analyze(counts).peaks
    assert len(peaks) == 3
    for found, centre in zip(peaks, centres, strict=True):
        assert abs(found.channel - centre) < 4 * found.channel_unc < 0.05 * fwhm
        assert abs(found.area - 3e4) < 4 * found.area_unc < 2000
        assert found.fwhm == pytest.approx(np.hypot(fwhm, 0.68), rel=0.03)


@pytest.mark.parametrize(
    ("detector", "source"),
    [
        ("hpge", "eu152"),
        ("nai", "cs137"),
        ("csi", "na22"),
        ("cdte", "am241"),
        ("silicon", "fe55"),
        ("alpha", "po210"),
    ],
)
def test_the_strongest_line_of_every_kind_of_detector_is_right(detector, source):
    spectrum = draw(detector, source, counts=3e5, seed=1)
    channels = np.array([line.channel for line in spectrum.peaks])
    alone = [line for line in spectrum.peaks if np.sum(np.abs(channels - line.channel) < 2 * line.fwhm) == 1]
    true = max(alone, key=lambda line: line.area)
    found = nearest(Analyzer().analyze(spectrum.counts), true.channel)
    assert found.channel == pytest.approx(true.channel, abs=0.05 * true.fwhm)
    assert abs(found.area - true.area) < 4 * found.area_unc < 0.2 * true.area


def test_a_bare_continuum_has_few_peaks_with_a_profile_or_without(analyzer, bench):
    blanks = [bench.rng.poisson(k * bench.continuum) for k in np.geomspace(0.003, 30, 60)]
    for engine in (analyzer, Analyzer()):
        assert np.mean([len(engine.analyze(counts).peaks) for counts in blanks]) < 0.4


def test_weak_peaks_are_found(analyzer, bench):
    hits = []
    for _ in range(25):
        centres = bench.centres()
        shapes = [peak(2048, c, germanium_fwhm(c), bench.tail) for c in centres]
        analysis = analyzer.analyze(
            bench.measure(centres, [6 / np.sqrt(s**2 @ (1 / bench.continuum)) for s in shapes])
        )
        hits += [abs(nearest(analysis, c).channel - c) < 0.75 * germanium_fwhm(c) for c in centres]
    assert np.mean(hits) > 0.9


@pytest.mark.parametrize(("gap", "ratio"), [(0.5, 1), (1, 0.1), (-1, 0.1), (1.5, 1)])
def test_doublets_are_resolved_and_not_taken_for_broadening(analyzer, bench, gap, ratio):
    centres, areas = bench.doublets(gap, ratio)
    analysis = analyzer.analyze(bench.measure(centres, areas))
    assert "resolution_changed" not in analysis.flags
    for centre, area in zip(centres, areas, strict=True):
        found = nearest(analysis, centre)
        assert abs(found.area - area) < min(4 * found.area_unc, 0.3 * area)
        assert "multiplet" in found.flags


@pytest.mark.parametrize("broadening", [0.8, 1.02, 1.15, 1.6])
def test_a_common_broadening_is_not_taken_for_doublets(analyzer, bench, broadening):
    bench.broadening = broadening
    analyses = [analyzer.analyze(bench.measure()) for _ in range(10)]
    areas = np.array([found.area for analysis in analyses for found in analysis.peaks if found.area > 1e4])
    assert areas.size == 80
    assert np.mean(np.abs(areas / 5e4 - 1) < 0.025) > 0.95
    analysis = analyses[0]
    assert ("resolution_changed" in analysis.flags) == (broadening != 1.02)


def test_a_single_broadened_line_is_flagged_wide(analyzer, bench):
    counts = bench.measure() + bench.rng.poisson(4e4 * peak(2048, 800, 1.7 * germanium_fwhm(800), bench.tail))
    found = nearest(analyzer.analyze(counts), 800)
    assert found.flags == ("wide",)
    assert found.area == pytest.approx(4e4, rel=0.03)


@pytest.mark.parametrize("phase", [0, 1, 2, 3, 4, 5])
def test_a_million_counts_sprout_no_satellites_from_a_small_shape_error(analyzer, bench, phase):
    centre, fwhm = 1000.3, germanium_fwhm(1000)
    shape, z = peak(2048, centre, fwhm, bench.tail), (np.arange(2048) - centre) / fwhm
    error = 0.005 * shape.max() * np.cos(5 * z + phase) * np.exp(-(z**2) / 1.5)
    analysis = analyzer.analyze(bench.rng.poisson(np.maximum(bench.continuum + 1e6 * (shape + error), 0)))
    assert len([found for found in analysis.peaks if abs(found.channel - centre) < 5 * fwhm]) == 1
    assert abs(nearest(analysis, centre).area - 1e6) < 3 * nearest(analysis, centre).area_unc


def test_edges_walls_and_spikes_are_not_peaks(analyzer, bench):
    channel = np.arange(2048)
    expected = 200 + 5000 * ndtr((1200 - channel) / 3) + 2000 * ndtr((channel - 500) / 2)
    expected = (expected + 1e5 * np.exp(-channel / 8)) * ndtr((channel - 30) / 1.5) * (channel < 2000)
    counts = bench.rng.poisson(expected + 3e4 * peak(2048, 800, germanium_fwhm(800), bench.tail))
    counts[[300, 1500, 2047]] += 5000
    analysis = analyzer.analyze(counts)
    assert [round(found.channel) for found in analysis.peaks if found.significance > 4.5] == [800]
    assert "outliers_removed" in analysis.flags


def test_a_rippling_adc_hides_no_peak_and_makes_none():
    rng = np.random.default_rng(2)
    expected = 2e5 * np.exp(-np.arange(1024) / 300) + 3e6 * peak(1024, 400, 28) + 1e6 * peak(1024, 800, 40)
    peaks = Analyzer().analyze(rng.poisson(expected * rng.normal(1, 0.03, 1024))).peaks
    assert [found.channel for found in peaks] == pytest.approx([400, 800], abs=2)


def test_excess_variance_keeps_uncertainties_honest_at_high_rates(analyzer, bench):
    bench.continuum = np.full(2048, 1e4)
    aware, pulls = Analyzer(Settings(excess_variance=0.02**2), analyzer.profile), []
    for _ in range(20):
        centres = bench.centres()
        analysis = aware.analyze(
            bench.rng.poisson(bench.expected(centres, 2e4) * bench.rng.normal(1, 0.02, 2048))
        )
        pulls += [(nearest(analysis, c).area - 2e4) / nearest(analysis, c).area_unc for c in centres]
        assert len(analysis.peaks) <= 10
    assert 0.8 < np.std(pulls) < 1.2


@pytest.mark.parametrize("spacing", [1.8, 3, 5.5])
def test_a_dense_forest_is_fitted_across_the_cuts_between_windows(analyzer, bench, spacing):
    centres = [150.0]
    while centres[-1] < 1900:
        centres.append(centres[-1] + spacing * germanium_fwhm(centres[-1]) * bench.rng.uniform(0.85, 1.15))
    areas = 10 ** bench.rng.uniform(3.5, 4.5, len(centres))
    analysis = analyzer.analyze(bench.measure(centres, areas))
    found = [nearest(analysis, centre) for centre in centres]
    pulls = (np.array([p.area for p in found]) - areas) / [p.area_unc for p in found]
    assert len({p.id for p in found}) == len(centres) >= len(analysis.peaks) - 3
    assert np.sqrt(np.mean(pulls**2)) < 1.35


def test_the_model_follows_the_counts(analyzer, bench):
    counts = bench.measure()
    analysis = analyzer.analyze(counts)
    assert np.mean((counts - analysis.model) ** 2 / analysis.model) < 1.15
    assert np.median(analysis.background / bench.continuum) == pytest.approx(1, abs=0.02)
    assert np.array_equal(analysis.compensated, counts)


def test_a_calibration_gives_energies(analyzer, bench):
    counts = bench.measure([1000.0])
    assert nearest(analyzer.analyze(counts), 1000).energy_kev is None
    calibrated = Analyzer(profile=replace(analyzer.profile, calibration=(1.0, 0.5, 1e-5)))
    found = nearest(calibrated.analyze(counts), 1000)
    assert found.energy_kev == pytest.approx(1 + 0.5 * found.channel + 1e-5 * found.channel**2)
    assert found.energy_unc_kev == pytest.approx(0.52 * found.channel_unc, rel=1e-3)
    assert nearest(calibrated.analyze(counts, calibration=(0, 2)), 1000).energy_kev == 2 * found.channel


def test_a_profile_of_another_size_is_set_aside(analyzer):
    analysis = analyzer.analyze(Bench(channels=1024).measure())
    assert analysis.flags == ("profile_not_applicable",)
    assert len([found for found in analysis.peaks if found.area > 4e4]) == 8


def test_analysis_changes_no_state_and_threads_can_share_it(analyzer, bench):
    counts, stored = bench.measure(), analyzer.profile.to_json()
    counts.flags.writeable = False
    first = analyzer.analyze(counts)
    with ThreadPoolExecutor(4) as pool:
        warm = list(pool.map(lambda _: analyzer.analyze(counts, first).peaks, range(40)))
    assert all(peaks == warm[0] for peaks in warm)
    assert analyzer.analyze(counts).peaks == first.peaks
    assert analyzer.profile.to_json() == stored
