"""What is learned must earn its place."""

from dataclasses import replace

import numpy as np
import pytest

from daq.formats import read
from online import Analyzer, InstrumentFunction, Profile, Settings
from online.detector.posterior import DEPARTURES
from online.learning import lessons
from tests.support.spectra import Bench, area_bias, germanium_fwhm, nearest, peak


def restored(analyzer):
    return Analyzer(analyzer.settings, Profile.from_json(analyzer.profile.to_json()))


def test_measurements_too_weak_to_teach_are_pooled_until_they_can_across_restarts():
    bench, analyzer, taught = Bench(), Analyzer(), []
    expected = bench.expected(bench.slots, 5e4) / 8000
    for _ in range(25):
        taught.append(analyzer.learn(bench.rng.poisson(expected)))
        analyzer = restored(analyzer)
    assert not taught[0].learned and "pooled" in taught[0].flags
    assert analyzer.profile.measurements == 25
    assert analyzer.profile.fwhm(1000) == pytest.approx(Bench().trained(1).profile.fwhm(1000), rel=0.08)


def test_a_settled_profile_pools_weak_measurements_too():
    bench = Bench()
    analyzer = bench.trained(4)
    taught = [analyzer.learn(bench.rng.poisson(bench.expected(bench.slots, 5e4) / 4000)) for _ in range(8)]
    assert taught[0].flags == ("pooled",) and any(lesson.learned for lesson in taught)


def test_repeats_of_one_sample_teach_what_their_sum_does():
    bench, apart, together = Bench(), Analyzer(), Analyzer()
    parts = [bench.measure(bench.slots, 3e3) for _ in range(5)]
    for part in parts:
        apart.learn(part)
    together.learn(sum(parts))
    assert apart.profile.summary() == together.profile.summary() | {"measurements": 5}


def test_a_repeat_at_another_gain_is_not_added_to_the_pool():
    bench, analyzer = Bench(), Analyzer()
    for gain in (1, 1.001, 1.002, 1.003):
        analyzer.learn(bench.measure(gain * bench.slots))
    assert analyzer.profile.fwhm(1800) == pytest.approx(Bench().trained(1).profile.fwhm(1800), rel=0.01)


def far_too_wide():
    bench, analyzer = Bench(lines=3), Analyzer()
    bench.broadening = 12
    assert analyzer.learn(bench.measure()).learned
    return analyzer


def test_a_bad_profile_loses_no_peak_and_says_that_it_was_set_aside():
    bench, analyzer, analysis = Bench(), far_too_wide(), None
    centres, counts = bench.centres(), 0
    for _ in range(6):
        counts = counts + bench.measure(centres, 5e3)
        analysis = analyzer.analyze(counts, analysis)
        assert "profile_set_aside" in analysis.flags
    assert [nearest(analysis, c).area for c in centres] == pytest.approx([3e4] * 8, rel=0.04)


def test_a_bad_start_is_left_at_the_next_measurement():
    bench, analyzer = Bench(), far_too_wide()
    assert "restarted" in analyzer.learn(bench.measure()).flags
    assert abs(area_bias(analyzer, bench)) < 0.01


def test_lessons_that_explain_new_counts_worse_are_undone(monkeypatch):
    bench = Bench()
    analyzer = bench.trained(12)
    good, correct = analyzer.profile.fwhm(1000), lessons.corrected

    def misled(*arguments):
        model, singlets = correct(*arguments)
        return replace(
            model, law=replace(model.law, bins=model.law.bins + np.array([[0], [0], [0.1]]))
        ), singlets

    with monkeypatch.context() as patch:
        patch.setattr(lessons, "corrected", misled)
        analyzer.learn(bench.measure())
    assert analyzer.profile.fwhm(1000) > 1.09 * good
    flags = []
    for _ in range(3):
        flags += (analyzer := restored(analyzer)).learn(bench.measure()).flags
    assert "rolled_back" in flags
    assert analyzer.profile.fwhm(1000) == pytest.approx(good, rel=0.005)


def test_auto_follows_a_tail_that_grows_with_the_channel():
    true = replace(InstrumentFunction.sharp_plus_tail(0.6, 12), growth=1.0, at_channel=1800.0)
    bench, analyzer = Bench(tail=0), Analyzer(Settings(instrument="auto"))
    analyzer.learn(bench.rng.poisson(true.apply(bench.expected(bench.centres(), 1e5))))
    analyzer, centres = restored(analyzer), bench.centres()
    assert analyzer.profile.instrument.growth == pytest.approx(1, abs=0.25)
    analysis = analyzer.analyze(bench.rng.poisson(true.apply(bench.expected(centres, 1e5))))
    found = [nearest(analysis, centre) for centre in centres]
    assert [one.area for one in found] == pytest.approx([1e5] * 8, rel=0.03)
    assert [one.fwhm for one in found] == pytest.approx(np.hypot(germanium_fwhm(centres), 0.68), rel=0.06)


def test_a_growing_tail_keeps_the_counts_and_is_undone_exactly():
    tail = replace(InstrumentFunction.sharp_plus_tail(0.5, 8), growth=1.5, at_channel=400.0)
    sharp = 1e4 * (peak(512, 150, 4) + peak(512, 450, 4))
    assert tail.apply(sharp).sum() == pytest.approx(sharp.sum())
    assert tail.compensate(tail.apply(sharp)) == pytest.approx(sharp, abs=1e-6)


def test_auto_leaves_a_scintillator_alone():
    from firmware_sim import draw

    analyzer = Analyzer(Settings(instrument="auto"))
    assert analyzer.learn(draw("nai", "cs137", 1e6, seed=1).counts).learned
    assert analyzer.profile.instrument is None


@pytest.mark.parametrize(("fwhm", "tail", "area"), [(8, 0.3, 1e6), (12, 0.1, 2e4), (12, 0.3, 1e5)])
def test_a_line_on_the_flank_of_the_only_peak_does_not_become_its_shape(fwhm, tail, area):
    rng, lines = np.random.default_rng(0), ((1828.5, 0.848), (1814.3, 0.131), (1796, 0.0166))
    analysis = Analyzer().analyze(
        rng.poisson(0.2 + sum(area * a * peak(2048, c, fwhm, tail) for c, a in lines))
    )
    assert nearest(analysis, 1814.3).area == pytest.approx(0.131 * area, rel=0.3)
    assert len(Analyzer().analyze(rng.poisson(0.2 + area * peak(2048, 1800, fwhm, tail))).peaks) == 1


def dealt(path, seed, **settings):
    """An analyzer that has learned from twelve random shares of a real spectrum, and its last lesson."""
    counts, analyzer = read(path)[0].counts.astype(np.int64), Analyzer(Settings(**settings))
    for part in np.random.default_rng(seed).multinomial(counts, np.full(12, 1 / 12)).T:
        lesson = analyzer.learn(part)
    return analyzer, lesson


def test_a_weak_start_does_not_last_by_how_it_fits_the_discriminators_noise(spectra):
    analyzer, lesson = dealt(spectra.parent / "corpus" / "lab" / "alpha" / "u232.mca", 1, instrument="auto")
    assert lesson.learned and analyzer.profile.measurements == 12


def test_a_scintillators_continuum_is_no_long_tail_however_sharp_its_hardest_line(spectra):
    analyzer, _ = dealt(spectra.parent / "corpus" / "scint" / "d3s-dosenet_th232.spe", 3)
    assert analyzer.profile.model.posterior.departure < DEPARTURES[-1]
