"""Peak analysis: numbers in, numbers out. `Analyzer` joins the stages."""

from online.analyzer import Analyzer, is_compiled, warm_up
from online.instrument import Compensator, InstrumentFunction
from online.profile import Profile
from online.results import Analysis, Lesson, Peak
from online.settings import Settings
from online.shapes import AnalyticShape

__all__ = [
    "Analysis",
    "AnalyticShape",
    "Analyzer",
    "Compensator",
    "InstrumentFunction",
    "Lesson",
    "Peak",
    "Profile",
    "Settings",
    "is_compiled",
    "warm_up",
]
