"""Real spectra, each analysed alone with no settings."""

import subprocess
import sys

import numpy as np
import pytest

from daq.formats import read
from online import Analyzer
from tests.support.spectra import nearest

# File, which spectrum, a calibration if the file has none, lines in keV, ranges with no line.
KNOWN = [
    ("hpge/eu152.spe", 0, None, [121.8, 244.7, 344.3, 778.9, 964.1, 1085.8, 1089.7, 1112.1, 1408], [(0, 28)]),
    ("hpge/ba133_2006.n42", 0, None, [81, 276.4, 302.9, 356, 383.8], [(0, 28), (190, 220)]),
    ("hpge/beach_falcon.cnf", 0, None, [238.6, 351.9, 583.2, 609.3, 911.2, 1460.8, 2614.5], [(0, 30)]),
    ("hpge/trinitite_fitted_2012.n42", 1, None, [121.8, 344.3, 661.7, 1460.8], [(0, 30)]),
    ("scint/nai_cs137.spe", 0, None, [34, 661.7], [(0, 25), (400, 600), (700, 2300)]),
    ("scint/nai_eu152.tka", 0, (-8, 0.0975), [40, 122, 245, 344, 779, 964, 1100, 1408], [(1500, 1600)]),
    ("scint/labr_field.cnf", 0, None, [609, 1475, 1780, 2660], [(0, 60)]),
    ("scint/csi_th232_radiacode.xml", 1, None, [238.6, 583.2, 925, 1590, 2614.5], [(0, 10), (2750, 3000)]),
    ("scint/lyso_npes2.json", 0, None, [202, 307], [(-200, 40), (2000, 2400)]),
    ("xray/steel.spe", 0, (-0.006, 0.011928), [5.41, 5.92, 6.4, 7.06, 7.48, 8.26], [(0, 1.5)]),
    ("xray/sdd_fe55.mca", 0, (0, 0.01935), [5.9, 6.49], [(7, 11)]),
    ("xray/sdd_gold_tube.mca", 0, (-0.05, 0.01077), [9.71, 11.5, 13.38], [(17, 20.5)]),
    ("xray/cdte_am241.mca", 0, (0, 0.0502), [13.9, 17.8, 26.3, 59.5], [(45, 58)]),
    ("alpha/po210.spe", 0, (0, 1), [410], [(0, 400)]),
    ("alpha/triple_alpha.asc", 0, (0, 1), [6393, 6823, 7240], [(0, 6200)]),
]


@pytest.mark.parametrize(
    ("name", "index", "calibration", "lines", "empty"), KNOWN, ids=[row[0] for row in KNOWN]
)
def test_the_known_lines_are_there_and_edges_are_not_peaks(spectra, name, index, calibration, lines, empty):
    spectrum = read(spectra / name)[index]
    calibration = calibration or spectrum.calibration
    peaks = Analyzer().analyze(spectrum.counts, calibration=calibration).peaks
    for line in lines:
        assert any(abs(p.energy_kev - line) < 0.6 * p.fwhm * calibration[1] for p in peaks), line
    assert [p.energy_kev for p in peaks for low, high in empty if low < p.energy_kev < high] == []


def test_a_short_and_a_long_count_of_one_source_agree_within_their_uncertainties(spectra):
    short, long = (
        Analyzer().analyze(read(spectra / f"iaea2002/pitbig_{t}.spe")[0].counts) for t in ("1h", "48h")
    )
    pairs = [(p, nearest(long, p.channel)) for p in short.peaks if p.significance > 5]
    # Cr-51, at channel 492, has a half-life of 28 days.
    pairs = [
        (p, q) for p, q in pairs if abs(p.channel - q.channel) < 0.5 * q.fwhm and abs(p.channel - 492) > 3
    ]
    ratios = np.array([p.area / q.area for p, q in pairs])
    pulls = (ratios / np.median(ratios) - 1) / [
        np.hypot(p.area_unc / p.area, q.area_unc / q.area) for p, q in pairs
    ]
    assert len(pairs) > 60
    assert np.sqrt(np.mean(pulls**2)) < 1.5


def test_the_iaea_scores_are_reached(spectra):
    program = """
import iaea
for name, hits, chi2 in (("straight", 80, 4.0), ("add1n1", 130, 2.5), ("add10n1", 92, 3.0)):
    score = iaea.score_1995("peakwatch", iaea.SPECTRA / f"iaea1995/{name}.asc")
    assert score.hits >= hits and score.false_hits <= 5, (name, score)
    assert (score.total_chi2 if name == "straight" else score.hit_chi2) <= chi2, (name, score)
tests = ("g1200", iaea.G1200, 2.5, 18, 1), ("g1400", iaea.G1400, 1.0, 15, 2)
for name, truth, tolerance, hits, false in tests:
    score = iaea.score_1976("peakwatch", name, truth, tolerance)
    assert score[0] >= hits and score[1] <= false, (name, score)
"""
    path = f"import sys; sys.path.append({str(spectra.parent / 'yardstick')!r})"
    done = subprocess.run([sys.executable, "-B", "-c", path + program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
