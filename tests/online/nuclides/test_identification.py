import numpy as np
import pytest

from firmware_sim import Source
from online import Analyzer
from online.nuclides import LineTable, OwnLine, identify
from tests.support.answers import analysed, measured

NATURAL = {"K-40", "Ra-226", "Rn-222", "Pb-214", "Bi-214", "Th-232", "Th-228", "U-238"}


def identified(detector, source, counts=3e5, table=None, **changes):
    spectrum, analysis, calibration = analysed(detector, source, counts, **changes)
    return identify(spectrum.counts, analysis, calibration, table)


def names(found, least=0.9):
    return {nuclide.name for nuclide in found.nuclides if nuclide.confidence >= least}


@pytest.mark.parametrize(
    ("detector", "source", "expected"),
    [
        ("hpge", "eu152,co60,cs137,na22,ba133", "Eu-152 Co-60 Cs-137 Na-22 Ba-133"),
        ("hpge", "ra226,th232,k40", "Ra-226 Th-232 K-40"),
        ("hpge", "i131,mn56", "I-131 Mn-56"),
        ("nai", "cs137,co60", "Cs-137 Co-60"),
        ("nai", "eu152", "Eu-152"),
        ("labr", "ra226", "Ra-226"),
        ("cdte", "am241", "Am-241"),
        ("silicon", "steel", "Fe Cr Ni"),
        ("alpha", "pu239,am241,cm244", "Pu-239 Am-241 Cm-244"),
    ],
)
def test_it_names_the_sources_and_no_others(detector, source, expected):
    found = identified(detector, source)
    assert names(found) <= set(expected.split()) <= names(found, 0.6)


def test_a_line_without_its_companions_names_nothing():
    # Each is a main line of a common nuclide: Co-60, Eu-152 and Tl-208.
    assert names(identified("hpge", Source(((1173.23, 100), (344.28, 50), (583.19, 50)))), 0.5) == set()


def test_the_whole_pattern_tells_nuclides_that_share_a_line():
    assert names(identified("hpge", "co57")) == {"Co-57"}
    assert names(identified("hpge", "eu152")) == {"Eu-152"}


def test_escape_sum_and_annihilation_peaks_are_labelled():
    assignments = identified("hpge", "na24", 3e6).assignments.values()
    escapes = {(a.text, a.origin, a.nuclide) for a in assignments}
    assert {("SE 2754.0", "single_escape", "Na-24"), ("DE 2754.0", "double_escape", "Na-24")} <= escapes
    summing = identified("hpge", Source(((511.0, 180), (1274.54, 100), (1785.54, 3))))
    assert names(summing) == {"Na-22"}
    assert {"annihilation", "Na-22", "sum 511.0+1274.5"} <= {a.text for a in summing.assignments.values()}
    assert "Si escape 5.90" in {a.text for a in identified("silicon", "fe55").assignments.values()}


def test_annihilation_alone_names_no_nuclide():
    found = identified("hpge", "f18")
    assert not found.nuclides and "annihilation" in {a.origin for a in found.assignments.values()}


@pytest.mark.parametrize("error", [0.985, 1.0, 1.008])
def test_a_calibration_that_is_off_is_seen_through_and_reported(error):
    spectrum, analysis, calibration = analysed("hpge", "eu152")
    found = identify(spectrum.counts, analysis, (0, calibration[1] * error))
    assert names(found) == {"Eu-152"}
    assert (found.calibration_error > 1) == (error != 1)


@pytest.mark.parametrize(("source", "expected"), [("cs137", "Cs-137"), ("k40", "K-40"), ("th232", "Th-232")])
@pytest.mark.parametrize("error", [0.975, 1.025])
def test_a_scintillator_is_forgiven_its_usual_drift(source, expected, error):
    spectrum, analysis, calibration = analysed("nai", source)
    assert identify(spectrum.counts, analysis, (0, calibration[1] * error)).nuclides[0].name == expected


def test_a_users_nuclide_is_identified():
    lines = ((402.5, 60.0), (931.1, 35.0))
    table = LineTable(OwnLine("Xx-1", *line) for line in lines)
    assert names(identified("hpge", Source(lines), table=table)) == {"Xx-1"}
    assert names(identified("hpge", Source(lines))) == set()


def test_random_lines_seldom_pass_for_a_nuclide():
    rng = np.random.default_rng(5)
    sources = [
        Source(tuple(zip(rng.uniform(80, 1500, 6), rng.uniform(5, 100, 6), strict=True))) for _ in range(15)
    ]
    assert sum(len(names(identified("hpge", source, 1e5))) for source in sources) <= 2


def test_an_empty_spectrum():
    assert identify(np.zeros(256), Analyzer().analyze(np.zeros(256)), (0, 1)).nuclides == ()


@pytest.mark.parametrize(
    ("file", "sources", "traces", "calibration"),
    [
        ("iaea1995/calib.asc", "Co-57 Cs-137 Na-22 Mn-54 Co-60", "", (3.44, 0.3965)),
        ("iaea1995/straight.asc", "Ra-226", "", (3.46, 0.39668)),
        ("iaea2002/pitbig_1h.spe", "Ba-133 Co-60 Eu-152 Cr-51 Na-22", "", None),
        # Its lines at 123, 248, 723, 873, 1274 and 1596 keV show the usual Eu-154; 1332 keV shows too.
        ("hpge/eu152.spe", "Eu-152", "Eu-154 Co-60", None),
        ("hpge/ba133_2006.n42", "Ba-133", "", None),
        ("hpge/beach_falcon.cnf", "K-40 Ra-226 Th-232", "", None),
        ("hpge/trinitite_fitted_2012.n42", "Cs-137 Eu-152 Am-241 Ba-133 Co-60", "Eu-154", None),
    ],
)
def test_real_germanium_spectra(spectra, file, sources, traces, calibration):
    spectrum, analysis = measured(spectra / file)
    found = identify(spectrum.counts, analysis, calibration or spectrum.calibration)
    assert set(sources.split()) <= names(found, 0.8)
    strong = {
        nuclide.name for nuclide in found.nuclides if nuclide.confidence >= 0.9 and nuclide.kind == "gamma"
    }
    assert strong - NATURAL <= {*sources.split(), *traces.split()}
