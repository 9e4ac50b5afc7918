"""What a scintillator's owner is told. The simulator shares no code with the response."""

import json
from dataclasses import replace

import numpy as np
import pytest

import peakwatch
from daq.formats import read
from online import Analyzer, Profile
from online.assay.interpretation import Interpreter, Sample
from online.detector.setup import Setup
from online.kernels.response.layout import WIDTH
from online.nuclides import identify
from online.response import knowledge
from online.standards import calibrate
from tests.support.answers import Bench, analysed, drawn, energy

NATURAL = {"K-40", "Ra-226", "Th-232"}
REAL = [
    *("rc101-suro_co60.xml", "rc101-suro_eu152.xml", "rc-kuethe_co60-cs137.xml", "atom-vibe_bg-office.xml"),
    *("czt-lsrm_na22.xml", "nai-gamma1s_eu152.xml", "nai-gamma1s_y88.xml", "labr-bdx_bg-rock.cnf"),
]
WRONG = [
    ("nai-aachen_co60.tka", "Cs-137"),
    ("nai-aachen_na22.tka", "Co-60"),
    ("nai-gamma1s_eu152.xml", "Na-22"),
]


def answer(counts, calibration, **setup):
    return Bench(**setup).answer(counts, calibration)


def names(fields):
    return {one["name"] for one in fields["nuclides"] if one["kind"] == "gamma"} - NATURAL


def room(counts=3e5, seed=1, **changes):
    parts = (("k40", 0.3), ("ra226", 0.35), ("th232", 0.35))
    return sum(drawn("nai", source, share * counts, seed, **changes).counts for source, share in parts)


@pytest.mark.parametrize(
    ("source", "name"), [("cs137", "Cs-137"), ("co60", "Co-60"), ("ba133", "Ba-133"), ("am241", "Am-241")]
)
def test_a_few_hundred_counts_name_a_source(source, name):
    spectra = [drawn("nai", source, 400, seed) for seed in range(4)]
    assert [names(answer(one.counts, one.calibration)) for one in spectra] == [{name}] * 4


@pytest.mark.parametrize("gain", [0.9, 1.1])
@pytest.mark.parametrize(("source", "name"), [("co60", "Co-60"), ("eu152", "Eu-152"), ("na22", "Na-22")])
def test_a_gain_a_tenth_off_is_flagged_and_the_right_one_offered(source, name, gain):
    spectrum = drawn("nai", source, gain=gain)
    fields = answer(spectrum.counts, (0, 3000 / 1024))
    assert names(fields) == {name} and "calibration_off" in fields["flags"]
    assert energy(fields["offered_calibration_kev"], gain * 400) == pytest.approx(
        400 * 3000 / 1024, rel=0.015
    )


@pytest.mark.parametrize(("source", "name"), [("tc99m", "Tc-99m"), ("co57", "Co-57"), ("cd109", "Cd-109")])
def test_one_soft_line_is_named(source, name):
    spectrum = drawn("nai", source, 5e4, background=0.0)
    assert names(answer(spectrum.counts + room(1.5e4, background=0.0), spectrum.calibration)) == {name}


@pytest.mark.parametrize("counts", [2e3, 5e4, 1e6])
def test_a_soft_lines_compton_edge_is_no_second_source(counts):
    spectrum = drawn("nai", "tc99m", counts, full_scale_kev=1000)
    assert names(answer(spectrum.counts, spectrum.calibration)) <= {"Tc-99m"}


def test_with_no_calibration_one_is_offered_and_nothing_is_named():
    fields = answer(drawn("nai", "cs137,co60", gain=0.7).counts, None)
    assert fields["nuclides"] == [] and fields["calibration_kev"] is None
    assert {"Cs-137", "Co-60"} <= set(fields["offered_sources"])
    assert energy(fields["offered_calibration_kev"], 0.7 * 661.66 / 3000 * 1024) == pytest.approx(
        661.66, rel=0.01
    )


@pytest.mark.parametrize("width", [55, 70, 85])
def test_a_bump_that_is_no_gamma_line_keeps_its_peak_and_gets_no_calibration(width):
    channel = np.arange(1024)
    level = np.interp(channel, [95, 96, 140, 160, 1024], [0, 20, 18, 10, 17])
    counts = np.random.default_rng(1).poisson(level + 130 * np.exp(-(((channel - 525) / width) ** 2)))
    fields = answer(counts, None)
    assert [peak for peak in fields["peaks"] if abs(peak["channel"] - 525) < 5]
    assert fields["offered_calibration_kev"] is None


@pytest.mark.parametrize(("apart", "joins"), [(0.5, True), (1.5, False)])
def test_only_a_bump_within_a_lines_width_is_a_piece_of_it(apart, joins):
    spectrum, analysis, calibration = analysed("nai", "cs137")
    line = max(analysis.peaks, key=lambda peak: peak.channel * peak.area)
    bump = replace(
        line, id=99, channel=line.channel + apart * line.fwhm, fwhm=2 * line.fwhm, area=0.1 * line.area
    )
    found = identify(spectrum.counts, replace(analysis, peaks=(*analysis.peaks, bump)), calibration)
    assert found.spurious[99] == (line.id if joins else None)


def test_a_calibration_that_falls_is_flagged():
    fields = answer(drawn("nai", "cs137").counts, (0, 2.93, -0.002))
    assert "calibration_not_rising" in fields["flags"]


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_a_faint_name_does_not_flicker_as_the_counts_come_in(seed):
    expected, rng = drawn("nai", "cs137", 2).expected + room(3e6) * 40 / 3e6, np.random.default_rng(seed)
    analyzer, interpreter, previous, counts, named = Analyzer(), Interpreter(Setup()), None, 0, []
    for _ in range(200):
        counts = counts + rng.poisson(expected)
        sample = Sample(counts, 1.0, (0, 3000 / 1024))
        analysis = analyzer.analyze(counts, previous and previous.analysis, calibration=sample.calibration)
        previous = interpreter.interpret(sample, analysis, analyzer.profile, True, previous)
        named.append(names(previous.fields))
    since = named.index({"Cs-137"})
    assert named == [set()] * since + [{"Cs-137"}] * (len(named) - since)


def test_the_gain_is_held_on_the_background_alone():
    bench = Bench(drift=["natural"])
    for seed, gain in enumerate([1.0, 1.02, 1.05, 1.07, 0.98]):
        fields = bench.answer(room(4e3, seed, gain=gain), (0, 3000 / 1024))
        assert fields["drift"]["followed"] and fields["drift"]["gain"] == pytest.approx(gain, abs=0.012)


def taught(source, analyzer=None, **changes):
    analyzer, spectrum = analyzer or Analyzer(), drawn("nai", source, **changes)
    analyzer.learn(spectrum.counts)
    analyzer.profile = Interpreter(Setup()).taught(
        Sample(spectrum.counts, 1.0, spectrum.calibration), analyzer
    )
    return analyzer


def test_the_response_is_learned_from_measurement_to_measurement_and_stored():
    profile = Profile.from_json(taught("co60", taught("cs137")).profile.to_json())
    assert profile.response.measurements == 2
    assert np.exp(profile.response.mean[WIDTH]) == pytest.approx(46.3, rel=0.08)
    assert (
        knowledge.learned(None, profile, 1024).learned and not knowledge.learned(None, profile, 512).learned
    )


def test_a_response_that_another_crystal_taught_is_given_up():
    stale = taught("co60", taught("cs137")).profile.response
    other = Analyzer(profile=Profile().with_response(stale))
    fresh = taught("cs137", other, fwhm_kev=(9.0, 9.0, 1e-3)).profile.response
    assert fresh.measurements == 1 and np.exp(fresh.mean[WIDTH]) == pytest.approx(80, rel=0.1)


def test_a_damaged_response_is_forgotten_and_the_rest_of_the_profile_kept():
    stored = json.loads(taught("cs137").profile.to_json())
    stored["annex"]["response_state"]["spread"][0] = -1
    profile = Profile.from_json(json.dumps(stored))
    assert profile.response is None and profile.measurements == 1


@pytest.fixture(scope="module")
def corpus(spectra):
    folder = spectra.parent / "corpus" / "scint"
    labels = {one["file"]: one for one in json.loads((folder / "manifest.json").read_text("utf-8"))["files"]}
    return lambda name: (read(folder / name)[labels[name]["spectrum"] - 1], labels[name])


@pytest.mark.parametrize("name", REAL)
def test_real_spectra_show_their_sources_and_their_peaks_and_no_others(corpus, name):
    spectrum, label = corpus(name)
    result = peakwatch.analyze(spectrum).to_dict()
    assert set(label["sources"]) - NATURAL <= names(result) <= {*label["sources"], *label["allowed_sources"]}
    true = [(one["channel"] - one["fwhm"] / 2, one["channel"] + one["fwhm"] / 2) for one in label["peaks"]]
    found = [peak["channel"] for peak in result["peaks"]]
    assert all(any(low <= at <= high for at in found) for low, high in true)
    assert all(any(low <= at <= high for low, high in [*true, *label["optional"]]) for at in found)


@pytest.mark.parametrize("name", REAL)
def test_real_spectra_calibrate(corpus, name):
    spectrum, label = corpus(name)
    found = calibrate(spectrum.counts, Analyzer().analyze(spectrum.counts), label["sources"] or ["natural"])
    for true in label["peaks"]:
        assert energy(found.coefficients, true["channel"]) == pytest.approx(
            true["energy_kev"], rel=0.03, abs=5
        )


@pytest.mark.parametrize(("name", "claim"), WRONG)
def test_a_wrong_source_gives_no_scale(corpus, name, claim):
    counts = corpus(name)[0].counts
    with pytest.raises(ValueError, match=f"look like.*{corpus(name)[1]['sources'][0]}"):
        calibrate(counts, Analyzer().analyze(counts), [claim])


def test_a_preamplifiers_one_broad_peak_is_not_explained_away(spectra):
    """Under a gain of its own choosing, the fit takes it for the backscatter of K-40."""
    path = spectra.parent / "corpus/files/lallers+Physics-Project---Mass-of-Electron/Cs137(preAmp).csv"
    assert [peak for peak in peakwatch.analyze(path).peaks if abs(peak.channel - 525) < 10]


def test_two_peaks_of_one_blend_are_each_given_their_own_lines(spectra):
    """Ac-228's 911 and 969 keV, in a crystal that barely parts them."""
    counts = read(spectra / "scint/csi_th232_radiacode.xml")[-1].counts
    found = calibrate(counts, Analyzer().analyze(counts), ["Th-232"])
    assert found.rms_kev < 6


def test_a_pocket_crystal_holds_its_gain_on_an_hour_of_real_background(corpus):
    """It shows next to no peak in that time."""
    spectrum, bench = corpus("rc-toolkit_bg.spe")[0], Bench(drift=["natural"])
    edges, below = np.arange(spectrum.counts.size + 1) - 0.5, np.r_[0, np.cumsum(spectrum.counts)]
    for seed, gain in enumerate([1.0, 1.02, 1.05, 1.07, 1.01]):
        expected = np.diff(np.interp(edges / gain, edges, below)) * 3600 / spectrum.live_s
        drift = bench.answer(np.random.default_rng(seed).poisson(expected), spectrum.calibration)["drift"]
        assert drift["followed"] and drift["gain"] == pytest.approx(gain, abs=0.012)


def test_a_lanthanum_crystals_own_activity_is_no_source(corpus):
    result = peakwatch.analyze(corpus("labr-bdx_bg-lead.cnf")[0]).to_dict()
    assert names(result) == set() and "La-138 (crystal)" in [peak["assignment"] for peak in result["peaks"]]


def test_a_line_of_nothing_in_the_table_casts_no_doubt_on_a_calibration(corpus):
    assert "calibration_off" not in peakwatch.analyze(corpus("labr-bdx_bg-lead.cnf")[0]).to_dict()["flags"]
