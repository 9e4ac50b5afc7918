import numpy as np
import pytest

import peakwatch
from daq.crystals import crystal_of
from online.assay.dose import Dose, PresentDose, dosimeter, rate_of
from online.detector.setup import Crystal
from tests.support.answers import Bench, drawn
from tests.support.photons import deposits_kev

# By keV: air's energy absorption in cm2/g (Hubbell and Seltzer, NIST), and H*(10) for an air kerma (ICRU 47).
TEXTBOOK = {
    60: (0.03041, 1.74),
    100: (0.02325, 1.65),
    150: (0.02496, 1.49),
    300: (0.02872, 1.31),
    662: (0.0293, 1.20),
    1250: (0.02666, 1.16),
    2614: (0.0216, 1.13),
}
NAI = {"material": "NaI", "size_mm": [51, 51]}


@pytest.mark.parametrize(
    ("material", "formula", "size_mm"),
    [
        ("NaI", "NaI", (25, 25)),
        ("NaI", "NaI", (76, 76)),
        ("CsI", "CsI", (10, 10, 10)),
        ("CsI", "CsI", (50.8, 25.4, 12.7)),
        ("BGO", "Bi4Ge3O12", (51, 51)),
        ("CZT", "CdTe", (10, 10, 10)),
        ("Ge", "Ge", (60, 60)),
    ],
)
def test_photons_of_any_energy_give_their_textbook_dose(material, formula, size_mm):
    meter, rng = dosimeter(Crystal(material, size_mm), (0, 3), 1024, None, 1, 1), np.random.default_rng(0)
    for kev, (absorption, per_kerma) in TEXTBOOK.items():
        left, per_cm2 = deposits_kev(formula, size_mm, float(kev), 30_000)
        counts = np.histogram(rng.normal(left, 0.03 * np.sqrt(662 * left)), 3 * np.arange(1025) - 1.5)[0]
        true = per_cm2 * kev * 1.602e-13 * absorption * per_kerma * 3600e6
        dose, uncertainty = rate_of(meter.dose(counts, 1))
        assert dose == pytest.approx(true, rel=0.2) and abs(dose - true) < 2 * uncertainty < 0.6 * dose, kev


def test_it_goes_by_the_live_time_and_needs_the_crystals_size_and_a_gamma_range():
    spectrum = drawn("nai", "cs137")

    def dose(live_s=100, calibration=spectrum.calibration, counts=spectrum.counts, **setup):
        return Bench(**setup).answer(counts, calibration, live_s)["dose_rate_usv_h"]

    assert dose(50, crystal=NAI) == pytest.approx(2 * dose(crystal=NAI)) and dose(crystal=NAI) > 0
    assert dose() is dose(crystal={"material": "NaI"}) is dose(calibration=None, crystal=NAI) is None
    soft = drawn("cdte", "am241")
    assert (
        dose(100, soft.calibration, soft.counts, crystal={"material": "CdTe", "size_mm": [5, 5, 1]}) is None
    )


def test_a_calibration_that_is_off_does_not_go_into_it():
    spectrum = drawn("nai", "cs137,co60")
    right, wrong = (
        Bench(crystal=NAI).answer(spectrum.counts, (0, spectrum.calibration[1] * gain)) for gain in (1, 1.08)
    )
    assert "calibration_off" in wrong["flags"]
    assert wrong["dose_rate_usv_h"] == pytest.approx(right["dose_rate_usv_h"], rel=0.02)


@pytest.mark.parametrize(
    ("model", "crystal"),
    [
        ("RC-103G-000042", ("GAGG", (10, 10, 10))),
        ("RadiaCode-103", ("CsI", (10, 10, 10))),
        ("RC-1030", None),
        ("DP5", None),
    ],
)
def test_a_model_tells_its_crystal(model, crystal):
    assert crystal_of(model) == (crystal and Crystal(*crystal))


@pytest.mark.parametrize(("group", "background"), [("rc-kuethe", "bg"), ("rc101-suro", "bg-office")])
def test_a_real_radiacode_needs_no_setting_and_meets_its_makers_figure(spectra, group, background):
    """Its maker gives 30 counts a second for a uSv/h of Cs-137."""
    path = spectra.parent / "corpus/scint" / f"{group}_cs137.xml"
    counted = peakwatch.read(path)[0]
    dose = peakwatch.analyze(path).to_dict()["dose_rate_usv_h"]
    assert dose == pytest.approx(counted.counts.sum() / counted.live_s / 30, rel=0.25)
    assert (
        0.04
        < peakwatch.analyze(path.with_name(f"{group}_{background}.xml")).to_dict()["dose_rate_usv_h"]
        < 0.15
    )


def test_a_crystals_own_activity_is_no_dose(spectra):
    path = spectra.parent / "corpus/scint/labr-bdx_bg-lead.cnf"
    own, mistaken = (peakwatch.analyze(path, crystal=f"{one}:38x38").to_dict() for one in ("LaBr3", "CeBr3"))
    assert own["dose_rate_usv_h"] < 0.25 * mistaken["dose_rate_usv_h"]
    assert own["dose_rate_usv_h"] < 2 * own["dose_rate_unc_usv_h"]


def test_the_present_rate_is_steady_and_yet_follows_a_step_at_once():
    present, rng = PresentDose(), np.random.default_rng(0)

    def follow(cps, seconds):
        return [present.add(Dose(n, n, 0, 1.0))[0] / cps for n in rng.poisson(cps, seconds).tolist()]

    assert follow(10, 300)[60:] == pytest.approx(np.ones(240), abs=0.2)
    assert follow(200, 10) == pytest.approx(np.ones(10), abs=0.2)
    assert follow(10, 20)[3:] == pytest.approx(np.ones(17), abs=0.5)
