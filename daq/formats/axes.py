"""Put the rows of a table on their channels and energies, and take out times that pose as counts."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from daq.errors import InputError
from daq.formats import energy, limits
from daq.formats.delimited import Block
from daq.formats.preamble import Preamble
from daq.formats.roles import Roles

Floats = NDArray[np.float64]


def channels_of(
    block: Block, roles: Roles, columns: list[Floats], facts: Preamble, warnings: list[str]
) -> NDArray[np.int64]:
    """The channel of each row."""
    limits.check_channels(len(block.rows), f"line {block.lines[-1]}")
    if roles.channel is None:
        _check_unnumbered(block, columns[0], warnings)
        return np.arange(len(block.rows))
    stated = block.column(roles.channel, warnings)
    if (stated % 1 == 0.5).all():
        stated -= 0.5  # The middles of bins that run from one whole number to the next.
    if (bad := (stated < 0) | (stated % 1 != 0)).any():
        raise InputError(f"line {block.lines[bad.argmax()]}: {stated[bad][0]:g} is not a channel number")
    limits.check_channels(stated.max(), f"line {block.lines[stated.argmax()]}")
    channels = stated.astype(np.int64)
    order = np.argsort(channels, kind="stable")
    steps = np.diff(channels[order])
    sparse = steps.all() and np.any(columns, axis=0).all() and (steps > 1).sum() > 2
    if sparse:
        warnings.append("channels that the file leaves out were taken as empty")
    elif (steps != 1).any():
        before, row = order[np.argmax(steps != 1) :][:2]
        raise InputError(
            f"line {block.lines[row]}: channel {channels[row]} follows channel {channels[before]}; "
            "a line is missing or repeated"
        )
    elif channels.min() == 1:
        warnings.append("the file counts its channels from 1; here they are counted from 0")
        facts.calibration = energy.counted_from_zero(facts.calibration)
        channels -= 1
    return channels


def _check_unnumbered(block: Block, counts: Floats, warnings: list[str]) -> None:
    """Without channel numbers, nothing but the length shows that a line is lost."""
    gaps = np.flatnonzero(np.diff(block.lines) > 1)
    if 0 < len(gaps) < len(counts) / 4 and len(counts) & (len(counts) - 1):
        warnings.append(f"line {block.lines[gaps[0]] + 1} holds no count, and was not taken for a channel")
    elif len(counts) > 128 and len(counts) & (len(counts) + 1) == 0:
        warnings.append(f"the {len(counts)} channels are one short of a power of two: is a line lost?")
    if len(counts) > 16 and np.array_equal(counts - counts[0], np.arange(len(counts))):
        warnings.append("the counts run 0, 1, 2, ... like channel numbers: is a column missing?")


def calibration_of(
    channels: NDArray[np.int64], energies: Floats, stated: list[float], warnings: list[str]
) -> list[float]:
    """The stated coefficients if they give the energy column, for they have more digits."""
    usable = stated and len(stated) <= limits.TERMS and max(map(abs, stated)) < 1e12
    if usable and np.abs(polyval(channels, stated) - energies).max() <= 0.1 * np.ptp(energies) / len(
        energies
    ):
        return stated
    return energy.from_table(channels, energies, warnings)


def take_times(counts: Floats, facts: Preamble, promised: bool, warnings: list[str]) -> Floats:
    """Move times out of the first two channels. Some programs put live time first, some real time."""
    if len(counts) < 4:
        return counts
    live_s, real_s = sorted(counts[:2].tolist())
    # No detector's response drops from two like channels to next to nothing.
    evident = len(counts) > 8 and live_s >= max(
        0.05 * real_s, 10 + 10 * counts[2:4].clip(0, limits.COUNT).max()
    )
    rest = len(counts) - 2
    # A length of 2^n + 2 means that the times stand before channel 0, not in its place.
    prefixed = rest >= 128 and rest & (rest - 1) == 0
    if not (promised or evident or (prefixed and live_s >= max(0.05 * real_s, 1))):
        return counts
    if not promised:
        warnings.append(
            f"the first two values were taken as live time ({live_s:g} s) and real time ({real_s:g} s)"
        )
    facts.live_s, facts.real_s = live_s, real_s
    return counts[2:] if prefixed else np.pad(counts[2:], (2, 0))
