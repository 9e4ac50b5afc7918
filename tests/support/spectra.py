"""Plain spectra with exact truth, for tests of the analysis."""

import numpy as np
from scipy.special import ndtr
from scipy.stats import exponnorm

from online import Analyzer

SIGMAS_PER_FWHM = 2.354820045


def germanium_fwhm(channel):
    return np.sqrt(10 + 0.009 * channel)


def peak(channels, centre, fwhm, tail=0.0):
    """Unit area: a Gaussian, with the share `tail` moved into a low-side tail 0.8 FWHM long."""
    edges, sigma = np.arange(channels + 1) - 0.5 - centre, fwhm / SIGMAS_PER_FWHM
    near = np.abs(edges) < 20 * fwhm
    below = (edges > 0).astype(float)
    below[near] = (1 - tail) * ndtr(edges[near] / sigma)
    if tail:
        below[near] += tail * exponnorm.sf(-edges[near], 0.8 * SIGMAS_PER_FWHM, scale=sigma)
    return np.maximum(np.diff(below), 0)


class Bench:
    """A germanium-like detector whose tail and widths a test can change."""

    def __init__(self, seed=0, channels=2048, lines=8, tail=0.2):
        self.rng, self.channels, self.tail, self.broadening = np.random.default_rng(seed), channels, tail, 1.0
        self.slots = np.linspace(0.1, 0.92, lines) * channels
        self.continuum = 15 + 300 * np.exp(-3 * np.arange(channels) / channels)

    def centres(self):
        return self.slots + self.rng.uniform(-15, 15, self.slots.size)

    def expected(self, centres, areas):
        lines = zip(centres, np.broadcast_to(areas, len(centres)), strict=True)
        shapes = (
            a * peak(self.channels, c, self.broadening * germanium_fwhm(c), self.tail) for c, a in lines
        )
        return self.continuum + sum(shapes)

    def measure(self, centres=None, areas=5e4):
        return self.rng.poisson(self.expected(self.centres() if centres is None else centres, areas))

    def doublets(self, gap, ratio, area=5e4):
        upper = self.centres()
        centres = np.r_[upper, upper - gap * germanium_fwhm(upper)]
        return centres, np.repeat([area, ratio * area], upper.size)

    def trained(self, measurements=20, settings=None):
        analyzer = Analyzer(settings)
        for _ in range(measurements):
            analyzer.learn(self.measure())
        return analyzer


def nearest(analysis, channel):
    return min(analysis.peaks, key=lambda found: abs(found.channel - channel))


def area_bias(analyzer, bench, runs=3):
    """Mean relative error of strong peaks' areas, with any satellites left out."""
    errors = []
    for _ in range(runs):
        centres = bench.centres()
        analysis = analyzer.analyze(bench.measure(centres, 1e5))
        errors += [nearest(analysis, centre).area / 1e5 - 1 for centre in centres]
    return np.mean(errors)
