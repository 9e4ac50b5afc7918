"""What a user may choose about the analysis. The defaults suit every detector we know of."""

from dataclasses import dataclass
from typing import Literal

from online.instrument import InstrumentFunction


@dataclass(frozen=True, kw_only=True)
class Settings:
    instrument: InstrumentFunction | Literal["auto"] | None = None
    """The tail to compensate. "auto" estimates it from strong singlets; None keeps the profile's, if any."""

    threshold: float | None = None
    """The significance that a peak needs, in standard deviations. None suits it to each spectrum (3.3 to 4)."""

    excess_variance: float = 0.0
    """c in the compound-Poisson variance m + c * m**2 (Zlokazov, equation 6), for high rates."""

    def __post_init__(self) -> None:
        if not (self.instrument in (None, "auto") or isinstance(self.instrument, InstrumentFunction)):
            raise ValueError(f"instrument must be an InstrumentFunction or 'auto', not {self.instrument!r}")
        if self.threshold is not None and not 2 <= self.threshold <= 1000:
            raise ValueError(
                f"threshold must lie between 2 and 1000 standard deviations, not {self.threshold}"
            )
        if not 0 <= self.excess_variance <= 1:
            raise ValueError(f"excess_variance must lie between 0 and 1, not {self.excess_variance}")
