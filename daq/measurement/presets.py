"""When a measurement ends."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from daq.drivers import Counts
from daq.errors import InputError

STRICT = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Region(BaseModel):
    """Channels around a peak, both ends included, and the wanted relative uncertainty of its net area."""

    model_config = STRICT

    first: int = Field(ge=0, strict=True)
    last: int = Field(ge=0, strict=True)
    precision: float = Field(gt=0, lt=1, strict=True)

    @model_validator(mode="after")
    def _wide_enough(self) -> Self:
        if self.last < self.first + 2:
            raise ValueError("`last` must be at least `first` + 2, to leave background on both sides")
        return self


class Preset(BaseModel):
    """Whichever is reached first ends the measurement. With none it runs until it is cleared."""

    model_config = STRICT

    real_s: float | None = Field(default=None, gt=0, strict=True)
    live_s: float | None = Field(default=None, gt=0, strict=True)
    counts: int | None = Field(default=None, gt=0, lt=2**63, strict=True)
    region: Region | None = None


def check_fits(preset: Preset, channels: int) -> None:
    if preset.region is not None and preset.region.last >= channels:
        raise InputError(
            f"the preset's region ends at channel {preset.region.last}: the last one is {channels - 1}"
        )


def net_area(counts: Counts, region: Region) -> tuple[float, float]:
    """The area above a line through the region's outer eighths, and its Poisson variance."""
    inside = counts[region.first : region.last + 1]
    edge = max(1, len(inside) // 8)
    gross, sides = float(inside[edge:-edge].sum()), float(inside[:edge].sum() + inside[-edge:].sum())
    scale = (len(inside) - 2 * edge) / (2 * edge)
    return gross - scale * sides, gross + scale**2 * sides


def progress(preset: Preset, counts: Counts, real_s: float, live_s: float) -> float | None:
    """From 0 to 1, and about linear in time for every kind of preset."""
    # The microsecond covers the rounding of times that were summed.
    times = ((real_s, preset.real_s), (live_s, preset.live_s))
    shares = [1.0 if now > max(goal - 1e-6, 0) else now / goal for now, goal in times if goal is not None]
    if preset.counts is not None:
        shares.append(int(counts.sum()) / preset.counts)
    if preset.region is not None:
        net, variance = net_area(counts, preset.region)
        shares.append((preset.region.precision * net) ** 2 / variance if net > 0 else 0.0)
    return min(max(0.0, *shares), 1.0) if shares else None
