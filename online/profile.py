"""What has been learned about one detector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from online.corrector import Memory
from online.instrument import InstrumentFunction
from online.kernels.layout import ANCHORS, Floats
from online.shape import Shape, Z, anchor_channels, blend
from online.width_law import WidthLaw

SETTLED_ERROR = 0.002  # The rms error at which a shape counts as half settled.
_SHOWN = slice(128, 449, 2)  # The nodes from -6 to 4 FWHM.


@dataclass(frozen=True, eq=False, kw_only=True)
class Profile:
    """Shape tables, width law and calibration. It never changes: learning makes a new one."""

    calibration: tuple[float, ...] | None = None
    """Energy in keV as a polynomial in the channel, constant term first."""
    instrument: InstrumentFunction | None = None
    """The instrument function that the tables were learned behind."""
    measurements: int = 0
    annex: Mapping[str, Any] = field(default_factory=dict)
    """What else is known of the detector, such as its efficiency, as JSON-ready values by name."""
    _law: WidthLaw | None = field(default=None, repr=False)
    _shape: Shape = field(default_factory=Shape, repr=False)
    _memory: Memory = field(default_factory=Memory, repr=False)
    _ripple: float = field(default=0.0, repr=False)
    _departures: int = field(default=0, repr=False)

    def __post_init__(self) -> None:
        if self.calibration is not None:
            object.__setattr__(self, "calibration", checked_calibration(self.calibration))

    @property
    def channels(self) -> int | None:
        """Of the spectra it was learned from."""
        return None if self._law is None else self._law.channels

    @property
    def shape_error(self) -> float | None:
        """The tables' estimated rms error within 2 FWHM, per height, where the last singlets were."""
        return self._shape.typical_error if self.measurements else None

    def fwhm(self, channel: ArrayLike) -> Floats:
        """The width law, in channels."""
        return self._learned_law().at(np.asarray(channel, dtype=float))[0]

    def shape(self, channel: float, z: ArrayLike) -> Floats:
        """The shape of a peak at a channel, with height 1, at `z` FWHM from its centre."""
        anchor = np.interp(channel, anchor_channels(self._learned_law().channels), np.arange(ANCHORS))
        return np.asarray(np.interp(np.asarray(z, dtype=float), Z, blend(self._shape.tables, anchor), 0, 0))

    def forgotten(self, instrument: InstrumentFunction | None = None) -> Self:
        """With the calibration and the annex kept and nothing learned."""
        return type(self)(calibration=self.calibration, annex=self.annex, instrument=instrument)

    def summary(self) -> dict[str, Any]:
        """The tables and how settled they are (0 to 1), in plain numbers."""
        error, tables = self.shape_error, []
        if self._law is not None:
            channels = anchor_channels(self._law.channels)
            rows = zip(channels, self.fwhm(channels), self._shape.tables, self._shape.steps, strict=True)
            tables = [
                {
                    "channel": float(c),
                    "fwhm": float(w),
                    "values": t[_SHOWN].round(5).tolist(),
                    "step": float(s),
                }
                for c, w, t, s in rows
            ]
        instrument = self.instrument
        return {
            "measurements": self.measurements,
            "shape_error": error,
            "settled": 0.0 if error is None else 1 / (1 + (error / SETTLED_ERROR) ** 2),
            "z": Z[_SHOWN].tolist(),
            "start": self._shape.start[_SHOWN].round(5).tolist(),
            "tables": tables,
            "instrument": instrument
            and {"taps": list(instrument.taps), "pole": instrument.pole, "side": instrument.side},
        }

    def to_json(self, compact: bool = False) -> str:
        """A compact profile analyses just the same, but learns on from a rougher memory."""
        from online.profile_format import encode

        return encode(self, compact)

    @staticmethod
    def from_json(text: str | bytes) -> "Profile":
        from online.profile_format import decode

        return decode(text)

    def _learned_law(self) -> WidthLaw:
        if self._law is None:
            raise ValueError("this profile has not learned from any measurement yet")
        return self._law


def checked_calibration(coefficients: Sequence[float]) -> tuple[float, ...]:
    values = np.asarray(coefficients, dtype=float)
    if values.ndim != 1 or not np.isfinite(values).all() or not values[1:].any():
        raise ValueError(f"a calibration needs finite coefficients and a slope, not {coefficients!r}")
    return tuple(values.tolist())
