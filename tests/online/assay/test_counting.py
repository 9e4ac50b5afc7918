import numpy as np
import pytest

from online.assay import Count, Efficiency, Window, count

K = 1.645
X = np.arange(120)
LINE = np.exp(-4 * np.log(2) * ((X - 60.3) / 5) ** 2) / (5 * 1.0645)


def trials(window, mean, blank=None, number=1500):
    rng = np.random.default_rng(1)

    def counted(mean):
        return count(rng.poisson(mean).astype(float), window, (0, 119))

    return [
        counted(mean) if blank is None else counted(mean).less(counted(4 * blank), 0.25)
        for _ in range(number)
    ]


def detected(counts):
    return np.mean([c.net > c.decision_threshold(K) for c in counts])


@pytest.mark.parametrize("level", [1, 1000])
@pytest.mark.parametrize("kind", ["line", "region", "gross", "blank with the line"])
def test_five_percent_false_positives_and_five_percent_misses_at_the_limit(kind, level):
    window = {"region": Window.between(48, 72), "gross": Window.between(52, 68, False)}.get(
        kind, Window.about(60.3, 5)
    )
    empty = level * (1 + (X - 60) / 200 + (kind == "blank with the line") * 20 * LINE)
    blank = empty if kind in ("gross", "blank with the line") else None
    nothing = trials(window, empty, blank)
    assert detected(nothing) == pytest.approx(0.05, abs=0.02)
    limit = np.mean([c.detection_limit(K) for c in nothing])
    something = trials(window, empty + limit * LINE, blank, 700)
    assert detected(something) == pytest.approx(
        0.95, abs=0.03 if level > 1 else 0.06
    )  # Few counts are skewed.
    assert np.std([(c.net - limit) / c.variance**0.5 for c in something]) == pytest.approx(1, abs=0.12)


def test_a_curved_continuum_is_not_a_line():
    counts = trials(Window.about(60, 10), 1e4 - 2 * (X - 60.0) ** 2, number=400)
    assert detected(counts) < 0.09 and "curved" in counts[0].flags


def test_the_limits_are_curries_at_many_counts():
    # Paired observations of 10000 counts: 2.33 sqrt(B), and 2.71 + 4.65 sqrt(B).
    net = Count(1e4, 1e4, 1e4, 0).less(Count(1e4, 1e4, 1e4, 0), 1)
    assert (net.decision_threshold(K), net.detection_limit(K)) == pytest.approx((233, 467.7), rel=0.003)
    assert net.detection_limit(K, 0.2) == pytest.approx(467.7 / (1 - (0.2 * K) ** 2), rel=0.003)
    assert net.detection_limit(K, 0.7) is None


def test_a_window_at_the_end_uses_the_side_it_has():
    net = count(np.full(120, 50.0), Window.between(1, 30), (0, 119))
    assert net.net == pytest.approx(0, abs=1e-6) and net.flags == ("at_edge",)


def test_given_efficiencies_are_met_and_not_carried_far():
    value, unc = Efficiency([(1000, 0.01, 0.0005), (100, 0.1)]).at([100, 316.23, 1000, 2000])
    assert value[:3] == pytest.approx([0.1, 0.031623, 0.01], rel=1e-4) and np.isnan(value[3])
    assert unc[2] == pytest.approx(0.05)
    for bad in ([], [(100, 5)], [(100,)], [(100, 0.1), (100, 0.2)], [(100, float("nan"))]):
        with pytest.raises(ValueError, match="efficiency"):
            Efficiency(bad)
