from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError


def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE...", help="Spectrum files, in any known format.", readable=False),
    ] = None,
    learn: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Learn the peak shape from this file first. Repeatable.", readable=False
        ),
    ] = None,
    profile: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Use this detector profile. With --learn, create or update it."),
    ] = None,
    spectrum: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Only the Nth spectrum of each file.")
    ] = None,
    instrument: Annotated[
        str | None,
        typer.Option(
            metavar="FUNCTION",
            help="Compensate a tail: auto, exponential:LENGTH, sharp-plus-tail:SHARE,LENGTH or "
            "tabulated:W0,W1,... Lengths are in channels. Add :high for a tail above the peak.",
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        typer.Option(metavar="SIGMA", help="How far above the noise a peak must stand to be reported."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object per line and spectrum.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="One CSV row per peak.")] = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="OUT.html", help="Also write the plots, as one self-contained page."),
    ] = None,
) -> None:
    """Find and fit the peaks in spectrum files."""
    if as_json and as_csv:
        raise InputError("--json and --csv exclude each other; choose one")
    if not files and not (learn and profile):
        raise InputError("no file to analyze; name one, as in `peakwatch analyze sample.spe`")

    from daq.cli import analysis, results
    from daq.cli.batch import Batch
    from daq.cli.reporting import Reporter
    from daq.cli.settings import settings_from

    settings = settings_from(instrument=instrument, threshold=threshold)
    reporter = Reporter(report, [*(files or ()), *(learn or ()), profile]) if report else None
    batch = Batch(len(learn or ()) + len(files or ()))
    analyzer = analysis.prepared(settings, profile, learn or (), batch)
    show = results.printer("json" if as_json else "csv" if as_csv else "table")
    for result in analysis.analyzed(analyzer, files or (), batch, spectrum):
        show(result.record)
        if reporter:
            reporter.add(result)
    if reporter:
        reporter.write(analyzer.profile)
    batch.finish()
