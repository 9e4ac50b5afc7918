from types import SimpleNamespace

import numpy as np
import pytest

from daq.drivers import Readout
from daq.drivers.opengamma.codec import Counters
from daq.drivers.opengamma.samples import Jury, Sample
from daq.measurement import Preset, Region
from daq.measurement.meters import Approach, Rates, StallWatch
from daq.measurement.presets import net_area, progress
from daq.measurement.tally import Mark, Tally, from_delta, since

DRIVER = SimpleNamespace(counter_bits=16, clock_wrap_s=None, controlled=True)


def new(before, after, real_s=2.0, watched=True):
    found = since(Mark(np.array(before), 1.0, None), Readout(np.array(after), real_s), 0, DRIVER, watched)
    return found and (found.counts.tolist(), found.overflow)


def test_a_wrap_a_glitch_and_a_reset_are_told_apart():
    assert new([65000, 5], [10, 6]) == ([546, 1], False)
    assert new([65000, 5], [65535, 6]) == ([535, 1], True)
    assert new([900, 5], [100, 6]) == ([-800, 1], False)
    assert new([900, 5], [100, 6], watched=False) is None
    assert new([900] * 9, [100] * 9) is None
    assert new([1, 1], [2, 2], real_s=0.5) is None


def test_16_bit_deltas_add_up_past_32_bits():
    tally, readout = Tally.fresh(1), Readout(np.array([65_000]), 0.1)
    increment = from_delta(readout, 0, DRIVER)
    for _ in range(70_000):
        tally.add(increment)
    assert (tally.counts[0], tally.real_s) == (65_000 * 70_000, 7000)


def test_a_regions_variance_is_the_scatter_of_its_net_area():
    x = np.arange(100)
    expected = 200 - x + 5000 * np.exp(-0.5 * ((x - 50) / 4) ** 2) / (4 * np.sqrt(2 * np.pi))
    region = Region(first=25, last=75, precision=0.01)
    draws = np.random.default_rng(3).poisson(expected, (2000, 100))
    nets, variances = np.transpose([net_area(counts, region) for counts in draws])
    assert nets.mean() == pytest.approx(5000, rel=0.005)
    assert nets.var() == pytest.approx(variances.mean(), rel=0.1)


def test_progress_is_that_of_the_nearest_preset():
    counts = np.full(8, 10)
    assert progress(Preset(), counts, 5, 4) is None
    assert progress(Preset(real_s=10, live_s=5, counts=800), counts, 5, 4) == 0.8
    assert progress(Preset(counts=8), counts, 5, 4) == 1
    assert progress(Preset(region={"first": 0, "last": 7, "precision": 0.5}), counts, 5, 4) == 0


def test_rates_ignore_polls_that_saw_nothing_new_and_forget_the_past():
    rates = Rates()
    assert rates.read() == (None, None, None)
    for counts in (900, *[100] * 5):
        rates.add(counts, 1, 0.5)
        rates.add(0, 0, 0)
    assert rates.read() == (100, 200, 0.5)


def test_a_quiet_detector_is_not_called_stalled():
    watch = StallWatch(60)
    for _ in range(3):
        watch.add(1, 600)
    watch.add(0, 1800)
    assert not watch.stalled
    watch.add(0, 18_000)
    assert watch.stalled


def test_the_end_is_foreseen_only_while_it_approaches():
    approach = Approach()
    approach.restart(100, 0)
    approach.add(101, 0.25)
    assert approach.due == 104
    approach.add(102, 0.25)
    assert approach.due is None


@pytest.mark.parametrize("damaged", [(9030, 3), (3, 3), (30, 93), (30, 0.3)])
def test_a_line_with_a_wrong_digit_is_never_believed(damaged):
    jury = Jury()
    lines = [(10, 1), (20, 2), damaged, (40, 4), (50, 5), (60, 6)]
    samples = [Sample(np.array([counts]), Counters(seconds, 0, 0, 0), 0, 0) for counts, seconds in lines]
    believed = [found for sample in samples if (found := jury.add(sample))]
    assert believed[-1].counts == 50
    assert all(sample.counts == 10 * sample.counters.runtime_s for sample in believed)
