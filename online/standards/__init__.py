"""Calibrate with the spectrum of a known source."""

from online.standards.energy import Calibration, Point, calibrate
from online.standards.yields import efficiency_points, mean_activity

__all__ = ["Calibration", "Point", "calibrate", "efficiency_points", "mean_activity"]
