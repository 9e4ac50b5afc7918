"""Efficiency points from a source of known activity."""

import math
from collections.abc import Mapping

from online.assay.measured import Measured
from online.nuclides.sources import Source
from online.standards.energy import Calibration


def mean_activity(activity_bq: float, source: Source, age_s: float, real_s: float) -> float:
    """Over a measurement that starts `age_s` after the source had that activity."""
    decay = math.log(2) / source.half_life_s
    if abs(decay * age_s) > 20:
        raise ValueError(f"{source.name} would have decayed away between the two dates; check them")
    spent = decay * real_s
    return activity_bq * math.exp(-decay * age_s) * (-math.expm1(-spent) / spent if spent else 1.0)


def efficiency_points(
    calibration: Calibration, decays: Mapping[Source, float], live_s: float, blank: Measured | None = None
) -> list[tuple[float, float, float]]:
    """keV, efficiency and its uncertainty, for each clear line. `decays` is in the live time."""
    points = []
    for point in calibration.points:
        peak, area, unc = point.peak, point.peak.area, point.peak.area_unc
        if blank and blank.live_s and (twin := blank.peak_at(peak.channel, peak.fwhm)):
            ratio = live_s / blank.live_s
            area, unc = area - ratio * twin.area, math.hypot(unc, ratio * twin.area_unc)
        # X-rays are absorbed in the source, and positrons leave it.
        x_rays_only = not point.source.emitters
        if point.source in decays and (point.origin == point.source.kind or x_rays_only) and unc < 0.1 * area:
            emitted = decays[point.source] * point.yields
            points.append((point.line_kev, area / emitted, unc / emitted))
    if not points:
        raise ValueError("no line is known to 10 %, as an efficiency needs; count for longer")
    if max(point[1] for point in points) > 1:
        raise ValueError("more counts were seen than that activity can give; check it, its unit and its date")
    return points
