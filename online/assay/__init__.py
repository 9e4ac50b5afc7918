"""From counts to rates, limits and activities."""

from online.assay.counting import Count, Window, count
from online.assay.efficiency import Efficiency
from online.assay.measured import Measured
from online.assay.regions import Assay, Reading, Region

__all__ = ["Assay", "Count", "Efficiency", "Measured", "Reading", "Region", "Window", "count"]
