"""CSV and plain columns, including Canberra .tka, which keeps its times in the first two channels."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from daq.errors import InputError
from daq.formats import limits, preamble
from daq.formats.axes import Floats, calibration_of, channels_of, take_times
from daq.formats.decoding import Line
from daq.formats.delimited import Block, blocks
from daq.formats.preamble import Preamble
from daq.formats.roles import assign, heading, role_of
from daq.formats.spectrum import Spectrum, checked
from daq.formats.values import count, is_comment, shown

_MOST_CHANNELS_OF_AN_ANALYZER = 1 << 16
_MOST_COLUMNS = 2048


def read(text: str, *, tka: bool = False) -> Iterator[Spectrum]:
    """`tka` says that the file's name promises times in the first two channels."""
    found, after = blocks(text)
    if not found:
        raise InputError("no spectrum found: the file is in no known format and has no column of counts")
    tables = _tables(found)
    for block, names in tables:
        warnings: list[str] = []
        words = block.before
        if block is tables[-1][0]:
            words = words + [row for row in after if preamble.is_field(row[1])]
            for at, line in [
                row for row in after if not is_comment(row[1]) and not preamble.is_field(row[1])
            ][:1]:
                warnings.append(f"line {at}: {shown(line)} follows the counts, and was left out")
        yield from _spectra(block, names, preamble.read(words, warnings), tka, warnings)


def _tables(found: list[Block]) -> list[tuple[Block, list[str]]]:
    """The blocks that are spectra, with their headings. Words amid the numbers are an error."""
    longest = max(len(block.rows) for block in found)
    tables: list[tuple[Block, list[str]]] = []
    words: list[Line] = []
    for index, block in enumerate(found):
        names, above = heading(block)
        if tables and _continues(*tables[-1], block, names):
            tables[-1][0].lines += block.lines
            tables[-1][0].rows += block.rows
        elif tables and not names:
            raise _interrupted(block)
        elif len(block.rows) < min(longest / 8, 32) and not any(role_of(name) == "counts" for name in names):
            words += block.before  # A few numbers among the settings, such as a list of regions.
            if not tables and not any(heading(later)[0] for later in found[index + 1 : index + 20]):
                raise _interrupted(found[index + 1])
        else:
            block.before, words = words + above, []
            tables.append((block, names))
    return tables


def _continues(last: Block, last_names: list[str], block: Block, names: list[str]) -> bool:
    """Whether a heading was only repeated, as at the top of a page."""
    before, after = last.rows[-1][0][:9], block.rows[0][0][:9]
    counts_on = before.isdecimal() and after.isdecimal() and int(after) == int(before) + 1
    return len(names) > 1 and names == last_names and counts_on


def _interrupted(block: Block) -> InputError:
    at, line = next((row for row in block.before if not is_comment(row[1])), block.before[0])
    return InputError(
        f"line {at}: expected numbers but found {shown(line)}; the file is damaged or in no known format"
    )


def _spectra(
    block: Block, names: list[str], facts: Preamble, tka: bool, warnings: list[str]
) -> Iterator[Spectrum]:
    if len(block.rows) < 8 and len(block.before) > len(block.rows) and not names:
        raise InputError("no spectrum found: the file is in no known format and has no column of counts")
    if not names and (run := _running_counts(block, warnings)) is not None:
        yield _spectrum(run, facts, warnings)
        return
    _check_widths(block, names)
    roles = assign(block, names, warnings)
    if not roles.counts:
        raise InputError(f"line {block.lines[0]}: no column holds counts; head one `counts`")
    columns = [block.column(index, warnings) for index in roles.counts]
    if roles.channel is None and roles.energy is None and len(columns) > 1 and not names:
        yield from _unlabelled(block, columns, facts, warnings)
        return
    channels = channels_of(block, roles, columns, facts, warnings)
    if roles.energy is not None:
        energies = block.column(roles.energy, warnings).clip(-1e15, 1e15) * roles.kev_per_unit
        facts.calibration = calibration_of(channels, energies, facts.calibration, warnings)
    if len(columns) > 1 and not names:
        warnings.append(f"{len(columns)} columns have no heading; each was taken as a spectrum")
    for index, values in zip(roles.counts, columns, strict=True):
        counts = np.zeros(channels.max() + 1)
        counts[channels] = values
        own = replace(facts)
        name = names[index] if index < len(names) else ""
        if len(columns) > 1:
            own.title = f"{facts.title} {name or f'column {index + 1}'}"
        if name.lower().startswith(("background", "bkg", "bg")):
            own.kind = "background"
        if len(block.rows[0]) == 1 and not (facts.live_s or facts.real_s) and (tka or not names):
            counts = take_times(counts, own, tka, warnings)
        yield _spectrum(counts, own, warnings)


def _spectrum(counts: Floats, facts: Preamble, warnings: list[str]) -> Spectrum:
    return checked(counts, **vars(facts), warnings=warnings)


def _running_counts(block: Block, warnings: list[str]) -> Floats | None:
    """Counts that run along the lines: all on one, or several after each line's first channel."""
    rows, width = block.rows, len(block.rows[0])
    labels = [row[0].removesuffix(":") for row in rows]
    if len(rows) > 2 and width > 4 and labels[0] in ("0", "1"):
        labelled = all(
            label == str(int(labels[0]) + index * (width - 1)) for index, label in enumerate(labels)
        )
        if labelled and all(len(row) == width for row in rows[:-1]):
            return _flattened(block, 1)
    if len(rows) == 1 and width > 3:
        return _flattened(block, 0)
    if len(rows) > 2 and width >= 4 and len(rows[-1]) < width and all(len(row) == width for row in rows[:-1]):
        counts = _flattened(block, 0)
        if _runs_along_lines(counts[: -len(rows[-1])].reshape(-1, width), warnings):
            return counts
    return None


def _flattened(block: Block, skip: int) -> Floats:
    limits.check_channels(sum(len(row) - skip for row in block.rows), f"line {block.lines[0]}")
    pairs = zip(block.lines, block.rows, strict=True)
    return np.array([count(cell, f"line {at}") for at, row in pairs for cell in row[skip:]])


def _runs_along_lines(grid: Floats, warnings: list[str]) -> bool:
    """Neighbouring channels are alike, so see whether the neighbours lie across or down."""
    grid = grid.clip(-limits.COUNT, limits.COUNT)
    if len(grid) < 2 or np.abs(np.diff(grid.ravel())).mean() >= 0.9 * np.abs(np.diff(grid, axis=0)).mean():
        return False
    warnings.append(f"the lines were taken as one spectrum, {grid.shape[1]} channels to a line")
    return True


def _check_widths(block: Block, names: list[str]) -> None:
    usual = Counter(map(len, block.rows)).most_common(1)[0][0]
    for at, row in zip(block.lines, block.rows, strict=True):
        if len(row) > _MOST_COLUMNS:
            raise InputError(
                f"line {at}: more than the limit of {_MOST_COLUMNS} columns; give each channel a line"
            )
        # Under a heading, a column such as a remark may be filled only here and there.
        if len(row) != usual and not (names and len(row) <= len(names)):
            raise InputError(
                f"line {at}: {len(row)} columns where the others have {usual}; the line is damaged"
            )


def _unlabelled(
    block: Block, columns: list[Floats], facts: Preamble, warnings: list[str]
) -> Iterator[Spectrum]:
    """Several columns, with neither a heading nor a channel or an energy to say what they are."""
    grid = np.column_stack(columns)
    could_be_channels = (
        not (grid % 1).any() and grid.min() >= 0 and grid.max() < _MOST_CHANNELS_OF_AN_ANALYZER
    )
    if len(grid) > _MOST_CHANNELS_OF_AN_ANALYZER and could_be_channels:
        warnings.append("the many lines were taken as events, with one histogram a column")
        for number, events in enumerate(grid.T.astype(int), 1):
            counts = np.bincount(events, minlength=1 << int(events.max()).bit_length()).astype(float)
            yield _spectrum(counts, replace(facts, title=f"{facts.title} column {number}"), warnings)
    elif len(columns) >= 4 and _runs_along_lines(grid, warnings):
        yield _spectrum(grid.ravel(), facts, warnings)
    else:
        raise InputError(
            f"line {block.lines[0]}: there are {len(columns)} columns and none counts up like a channel "
            "or an energy; add a heading that names the `counts`"
        )
