"""The steps of `analyze`: prepare an analyzer, then turn each spectrum into a record."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import online
from daq.cli.batch import Batch, Item, say, warn
from daq.profiles import load_profile, save_profile
from online import Analysis, Analyzer, Settings


class Result(NamedTuple):
    item: Item
    analysis: Analysis
    record: dict[str, Any]
    """What is printed. A later step may add to it, and to the dictionaries in its `peaks`."""


@functools.cache
def announce_compilation() -> None:
    """Call before the first analysis, so that a long first run does not look like a hang."""
    if not online.is_compiled():
        say("compiling the analysis for this machine; this happens once and can take a minute")
        online.warm_up()


def prepared(settings: Settings, profile: Path | None, lessons: Sequence[Path], batch: Batch) -> Analyzer:
    """An analyzer that starts from the profile, learns from the lessons, and saves what it learned."""
    analyzer = Analyzer(settings, load_profile(profile, missing_ok=bool(lessons)) if profile else None)
    learned = sum(_learn(analyzer, item, batch) for item in batch.items(lessons))
    if profile and learned:
        save_profile(profile, analyzer.profile)
        say(f"saved {profile}; measurements learned from so far: {analyzer.profile.measurements}")
    elif profile and lessons:
        say(f"nothing was learned, so {profile} was not written")
    return analyzer


def _learn(analyzer: Analyzer, item: Item, batch: Batch) -> bool:
    announce_compilation()
    try:
        lesson = analyzer.learn(item.spectrum.counts)
    except ValueError as error:
        batch.fail(f"{item.place}: {error}")
        return False
    if not lesson.learned:
        warn(item.place, "no peak is strong and isolated enough to learn the shape from")
    for flag in lesson.flags:
        warn(item.place, f"{flag.replace('_', ' ')} against the profile; is this the same detector?")
    return lesson.learned


def analyzed(analyzer: Analyzer, paths: Sequence[Path], batch: Batch, only: int | None) -> Iterator[Result]:
    for item in batch.items(paths, only):
        announce_compilation()
        # Whoever names a calibrated profile means it to replace what the file says.
        calibration = analyzer.profile.calibration or item.spectrum.calibration
        try:
            analysis = analyzer.analyze(item.spectrum.counts, calibration=calibration)
        except ValueError as error:
            batch.fail(f"{item.place}: {error}")
            continue
        yield Result(item, analysis, _record(item, analysis, calibration))


def _record(item: Item, analysis: Analysis, calibration: Sequence[float] | None) -> dict[str, Any]:
    spectrum = item.spectrum
    return {
        "file": str(item.path),
        "spectrum": item.number,
        "spectra_in_file": item.spectra_in_file,
        "kind": spectrum.kind,
        "title": spectrum.title,
        "detector": spectrum.detector,
        "started": spectrum.started.isoformat() if spectrum.started else None,
        "channels": len(spectrum.counts),
        "total_counts": spectrum.counts.sum().item(),
        "live_s": spectrum.live_s,
        "real_s": spectrum.real_s,
        "calibration_kev": list(calibration) if calibration else None,
        "warnings": list(spectrum.warnings),
        "flags": list(analysis.flags),
        "peaks": [dataclasses.asdict(peak) for peak in analysis.peaks],
    }
