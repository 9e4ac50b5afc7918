"""The steps of `analyze`: prepare an analyzer, then turn each spectrum into a record."""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import online
from daq.answers.answerer import Answerer, Sample
from daq.cli.batch import Batch, Item, say, warn
from daq.errors import InputError
from daq.profiles import load_profile, save_profile
from daq.text import printable
from online import Analysis, Analyzer, Profile, Settings

_ADVICE = {
    "calibration_off": "the peaks lie off their lines; correct that with `peakwatch calibrate`",
    "calibration_not_applicable": "the profile's calibration is for other channels, and was not used",
    "background_not_applicable": "no background was taken off: it needs live times and the same channels",
}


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


def prepared(
    settings: Settings, profile: Path | None, lessons: Sequence[Path], batch: Batch, new: bool = False
) -> Analyzer:
    """An analyzer that starts from the profile, learns from the lessons, and saves what it learned."""
    analyzer = Analyzer(settings, load_profile(profile, missing_ok=new or bool(lessons)) if profile else None)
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
        if flag == "adc_pattern":
            warn(item.place, "its channels are uneven in a repeating pattern, as a poor ADC's are")
        else:
            warn(item.place, f"{flag.replace('_', ' ')} against the profile; is this the same detector?")
    return lesson.learned


def check_questions(answerer: Answerer, profile: Profile) -> None:
    try:
        answerer.questions(profile)
    except ValueError as error:
        raise InputError(printable(error)) from None


def analyzed(
    analyzer: Analyzer, answerer: Answerer, paths: Sequence[Path], batch: Batch, only: int | None
) -> Iterator[Result]:
    """Each spectrum's drift is left in the analyzer's profile for the next."""
    first: Sample | None = None
    for item in batch.items(paths, only):
        announce_compilation()
        profile, spectrum = analyzer.profile, item.spectrum
        sample = Sample(spectrum.counts, spectrum.live_s, spectrum.calibration)
        first = first or sample
        if answerer.questions(profile).follows_drift and np.size(first.counts) == spectrum.counts.size:
            sample = sample._replace(calibration=first.calibration)  # Drift is measured from one calibration.
        try:
            analysis = analyzer.analyze(sample.counts, calibration=answerer.calibration(sample, profile))
            answer = answerer.answer(sample, analysis, profile)
        except ValueError as error:
            batch.fail(f"{item.place}: {error}")
            continue
        analyzer.profile = answer.remembered(profile)
        for flag in answer.fields["flags"]:
            if flag in _ADVICE:
                warn(item.place, _ADVICE[flag])
        if any("uncalibrated" in region["flags"] for region in answer.fields["regions"]):
            warn(item.place, "regions in keV need a calibration; add --profile or --calibration")
        yield Result(item, answer.analysis, _record(item) | answer.fields)


def keep(answerer: Answerer, profile: Profile, path: Path) -> None:
    save_profile(path, answerer.kept(profile))
    say(f"saved {path}")


def _record(item: Item) -> dict[str, Any]:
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
        "warnings": list(spectrum.warnings),
    }
