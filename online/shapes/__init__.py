"""Analytic peak shapes: to fit a single peak with, or to hand to the analyzer."""

from online.shapes.families import FAMILIES, AnalyticShape
from online.shapes.single import SinglePeak, fit_single

__all__ = ["FAMILIES", "AnalyticShape", "SinglePeak", "fit_single"]
