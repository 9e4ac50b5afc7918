"""What the usual spectrum tells of the detector: its bins, and how each source would look in them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from online.analyzer import Analyzer
from online.detector.setup import Crystal
from online.kernels.layout import Floats
from online.kernels.response.layout import WIDTH
from online.nuclides.attribution import Attribution
from online.nuclides.library import SourceLibrary, library_of
from online.nuclides.marks import SURE_SCALE, is_convincing
from online.nuclides.table import LineTable
from online.nuclides.whole_spectrum import is_scintillator
from online.response import knowledge
from online.response.binning import binned
from online.response.fit import Setting
from online.response.live_span import live_span
from online.response.parameters import CALIBRATED, USUAL_RESOLUTION
from online.response.reading import read
from online.response.scale import polynomial, sureness

_ABOVE_THRESHOLD = 1.2  # Times the discriminator's channel. Noise comes and goes just above it.
_GAMMA_TOPS_KEV = 250.0, 5000.0  # A range that ends elsewhere is of X-rays or of alphas.
_SHARP_RESOLUTION, _SHARP_FWHM_KEV = 0.003, 2.0
_FITTED_COUNTS = 2000  # Fewer tell less of the crystal than is known beforehand.


class Detector(NamedTuple):
    """What the caller knows of it."""

    analyzer: Analyzer
    calibration: tuple[float, ...] | None
    table: LineTable
    crystal: Crystal | None = None


@dataclass(frozen=True, eq=False)
class Place:
    setting: Setting
    library: SourceLibrary
    sharp: bool
    """Whether its peaks are a semiconductor's."""
    calibration: tuple[float, ...] | None
    """Without one the templates are only so many shapes, and name nothing."""

    @cached_property
    def cuts(self) -> NDArray[np.intp]:
        """The first channel of each bin, and the one after the last."""
        bins = self.setting.binned
        return np.rint(bins.channel(bins.edges) + 0.5).astype(np.intp)

    @cached_property
    def columns(self) -> Floats:
        """For each of the library's looks."""
        detector = self.setting.prior.mean
        return self.setting.folded(self.library.on_grid(detector).T, detector)

    def under_gains(self, counts: NDArray[np.integer], gains: Floats) -> Floats:
        """A row of bins for each gain. Beyond its live channels, the spectrum is taken to go on level."""
        first, end = self.setting.binned.live
        beyond = np.arange(2 * counts.size)
        below = np.r_[0, np.cumsum(counts[np.clip(beyond, first, end - 1)], dtype=float)]
        return np.diff(np.interp(self.cuts / gains[:, None], np.arange(below.size), below))


def place_of(usual: NDArray[np.integer], detector: Detector) -> Place | None:
    """None if there are too few counts or channels to go by."""
    counts, calibration, crystal = usual.astype(float), detector.calibration, detector.crystal
    analysis = detector.analyzer.analyze(counts, calibration=calibration)
    sharp = bool(analysis.peaks or calibration) and not is_scintillator(analysis, calibration, crystal)
    known = knowledge.learned(crystal, detector.analyzer.profile, counts.size)
    library = library_of(detector.table, known.material)
    prior, scale = CALIBRATED.but(known.crystal), calibration
    if sharp:
        prior = prior.but({WIDTH: (np.log(_SHARP_FWHM_KEV), 0.0)})
        if calibration and not _GAMMA_TOPS_KEV[0] < polyval(counts.size, calibration) < _GAMMA_TOPS_KEV[1]:
            scale = None
    elif counts.sum() > _FITTED_COUNTS and (search := read(counts, analysis.peaks, scale, library, known)):
        found = search.best.fit
        if sureness(search) > SURE_SCALE and is_convincing(
            search, Attribution(found, library, analysis.peaks)
        ):
            scale = calibration = polynomial(found)
            prior = prior.but(knowledge.under_own_scale(found))
    first, end = live_span(counts, analysis.peaks)
    resolution = _SHARP_RESOLUTION if sharp else USUAL_RESOLUTION
    bins = binned(counts, (int(_ABOVE_THRESHOLD * first) + 1, end), scale, resolution)
    return Place(Setting(bins, prior, known.peak), library, sharp, calibration) if bins else None
