"""The full-screen view. Every string from outside goes in as `Text`, never as markup."""

import textwrap
from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from daq.cli.common.table import measured, render, words
from daq.cli.screen import results
from daq.cli.screen.board import Board, Heard, Payload, strongest
from daq.cli.screen.sketch import CONTINUUM, PEAK, sketch, sparkline
from daq.text import printable

COMPILING = "Compiling the analysis for this processor: once only, a minute or more."
SPINNER = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏"
SIDE = 22
NAME = 16  # Characters of a peak's name.


def picture(
    board: Board,
    title: str,
    footer: Sequence[str],
    trouble: str | None,
    size: tuple[int, int],
    elapsed_s: float,
) -> RenderableType:
    width, height = size
    top = [_line(("peakwatch", f"bold {PEAK}"), "  ", printable(title))]
    if trouble or board.online is False:
        top.append(_line((printable(trouble or "The daemon is offline; this is its last word."), "bold red")))
    names = sorted(board.devices)
    most = max(1, height - len(top) - len(footer) - 1)
    top += [
        _state_line(name.ljust(max(map(len, names))), board.devices[name], width) for name in names[:most]
    ]
    bottom = [_line((printable(line), "dim")) for line in footer]
    room = height - len(top) - len(bottom)
    if not names:
        return Group(*top, _line(f"Waiting for a daemon to publish under {board.prefix}/"), *bottom)
    if room < 12 or width < 40:
        return Group(*top, *bottom)
    shown = board.featured()
    if len(names) > 1:
        top.append(_line((f"Below: {printable(shown)}. --device shows another.", "dim")))
        room -= 1
    return Group(*top, *_details(shown, board.devices[shown], width, room, elapsed_s), *bottom)


def _line(*parts: str | tuple[str, str] | Text) -> Text:
    return Text.assemble(*parts, no_wrap=True, overflow="ellipsis")


def _state_line(name: str, heard: Heard, width: int) -> Text:
    line = _line((printable(name), "bold"), "  ")
    if not (state := heard.latest.get("state")):
        return line
    if state["link"] != "up":
        return line.append(f"● {state['link']}  {printable(state['last_error'] or '')}", "red")
    word = "stalled" if state["stalled"] else state["run"]
    line.append(f"● {word}", "green" if word == "running" else "yellow")
    line.append(f"  #{state['last_seq'] + (word != 'finished'):<3} ")
    length = max(8, min(30, width - len(name) - 62))
    done = round(length * min(max(state["progress"] or 0, 0), 1))
    line.append("━" * done, PEAK).append("─" * (length - done), "dim")
    line.append(f" {state['real_s']:5.0f} s")
    if state["rate_cps"] is not None:
        line.append(f"  {state['rate_cps']:7,.0f} cps")
    if (dose := state.get("dose_rate_usv_h")) is not None:
        line.append(f"  {dose:.2g} µSv/h")
    if state["dead_fraction"] is not None:
        line.append(f"  {100 * state['dead_fraction']:4.1f} % dead")
    for alarm in state["alarms"]:
        line.append(f"  ⚠ {printable(alarm)}", "bold red")
    return line.append(f"  {printable(state['label'])}", "italic") if state["label"] else line


def _details(name: str, heard: Heard, width: int, height: int, elapsed_s: float) -> list[RenderableType]:
    # A device at rest sends no spectrum, and then its last measurement is what there is to see.
    last, running = heard.latest.get("measurement"), heard.latest.get("state", {}).get("run") == "running"
    spectrum = heard.latest.get("spectrum") or (None if running else last) or {}
    over = last and last["measurement_id"] == spectrum.get("measurement_id")
    result = last if last and over else heard.latest.get("peaks", {})
    peaks, counts = result.get("peaks", []), spectrum.get("counts")
    found = _findings(name, {} if over else result, last, width)
    height -= len(found)
    tall = min(max(height * 11 // 20, 6), 24)
    drawing = sketch(counts, peaks, width, tall) if counts else [_line()] * tall
    rows = max(height - tall - 1, 0)
    analysis = heard.latest.get("state", {}).get("analysis")
    below = Table.grid(expand=True, padding=(0, 1))
    below.add_column(ratio=1, no_wrap=True)
    if analysis == "compiling":
        spin = SPINNER[int(elapsed_s * 8) % len(SPINNER)]
        cells = [[_line((f"{spin} ", PEAK), COMPILING), _line(("  The counts are kept meanwhile.", "dim"))]]
    elif analysis == "off":
        cells = [[_line(("Analysis is switched off for this device.", "dim"))]]
    else:
        cells = [_peaks(peaks, rows, width - SIDE - 2)]
        if width >= 78:
            below.add_column(width=SIDE, no_wrap=True)
            cells.append(_shape(heard))
    below.add_row(*(Group(*(cell + [_line()] * rows)[:rows]) for cell in cells))
    return [*found, *drawing, _line(), *[below] * (rows > 0)]


def _findings(name: str, live: Payload, last: Payload | None, width: int) -> list[Text]:
    lines = []
    if live.get("calibration_kev"):
        lines += _listed("now", results.sources(live) or ["no nuclide yet"], width)
    if last:
        named = results.sources(last) or [f"{last['total_counts']:,} counts in {last['live_s']:.0f} s"]
        lines += _listed(f"last, {results.summary(last)}", named, width)
        lines += _doubts(last, width)
    if (newest := live or last) and newest.get("analysed", True) and not newest["calibration_kev"]:
        lines.append(_line(("Not calibrated. Count a known source, then name it:", "yellow")))
        lines.append(_line((f"  {results.how_to_calibrate(name)}", "yellow")))
    return lines


def _doubts(last: Payload, width: int) -> list[Text]:
    """The first warning, as there is no room for all."""
    if not (warnings := [text for text, warning in results.doubts(last) if warning]):
        return []
    more = f" (+{len(warnings) - 1} more)" * (len(warnings) > 1)
    return [_line((line, "yellow")) for line in textwrap.wrap(warnings[0] + more, width)]


def _listed(heading: str, items: list[str], width: int) -> list[Text]:
    """On up to two lines, which break between items."""
    lines = [_line((f"{heading}: ", "bold"))]
    for at, item in enumerate(items):
        text = item + ", " * (at < len(items) - 1)
        if len(lines) == 1 and lines[0].cell_len + len(text.rstrip()) > width:
            lines.append(_line("  "))
        lines[-1].append(text, PEAK)
    return lines


def _peaks(peaks: list[Payload], rows: int, width: int) -> list[Text]:
    if not peaks:
        return [_line(("No peaks yet.", "dim"))]
    shown = strongest(peaks, max(1, rows - 1 if len(peaks) < rows else rows - 2))
    heading, *lines = _fitting_table(shown, width)
    more = [_line((f"and {len(peaks) - len(shown)} smaller", "dim"))] * (len(shown) < len(peaks))
    return [_line((heading, "bold")), *map(_line, lines), *more]


def _fitting_table(peaks: list[Payload], width: int) -> list[str]:
    """The table without those of its last columns that would be cut."""
    calibrated = all(peak.get("energy_kev") is not None and peak.get("fwhm_kev") for peak in peaks)
    place, unc, fwhm = (
        ("energy_kev", "energy_unc_kev", "fwhm_kev") if calibrated else ("channel", "channel_unc", "fwhm")
    )
    names = [results.line_name(peak) for peak in peaks]
    columns = [
        measured("energy (keV)" if calibrated else "channel", [(peak[place], peak[unc]) for peak in peaks]),
        *[words("nuclide", [name[:NAME] for name in names])] * any(names),
        measured("area (counts)", [(peak["area"], peak["area_unc"]) for peak in peaks]),
        (f"FWHM ({'keV' if calibrated else 'ch'})", [f"{peak[fwhm]:.2f}" for peak in peaks]),
        *[words("flags", [" ".join(peak["flags"]) for peak in peaks])] * any(peak["flags"] for peak in peaks),
    ]
    lines = render(columns).splitlines()
    if max(map(len, lines)) <= width:
        return lines
    padded = [line.ljust(width + 3) for line in lines]
    cut = next(
        (at for at in range(width, 0, -1) if all(line[at : at + 3] == "   " for line in padded)), width
    )
    return [line[:cut] for line in lines]


def _shape(heard: Heard) -> list[Text]:
    lines = [_line(("peak shape", "bold"))]
    if not (shape := heard.latest.get("shape")) or not heard.shape_errors:
        return [*lines, _line(("learned from each", "dim")), _line(("finished measurement", "dim"))]
    count = shape["measurements"]
    lines += [
        _line("error ", (f"{100 * heard.shape_errors[-1]:.2f} %", f"bold {PEAK}")),
        _line((sparkline(heard.shape_errors, SIDE), CONTINUUM)),
        _line((f"at first {100 * (heard.first_shape_error or 0):.2f} %", "dim")),
        _line((f"{count} measurement{'s' * (count != 1)}", "dim")),
        _line((f"{100 * shape['settled']:.0f} % settled" if shape["learning"] else "frozen", "dim")),
    ]
    return lines
