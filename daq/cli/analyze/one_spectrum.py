"""Learn from one spectrum, or turn it into a record. Nothing is printed: the front door calls these."""

from typing import Any, NamedTuple

from daq.cli.common.batch import Item
from daq.crystals import crystal_of
from online import Analysis, Analyzer
from online.assay.flags import OF_ACTIVITIES, OF_RESULTS
from online.assay.interpretation import Interpretation, Interpreter, Sample
from online.assay.measured import without_strays
from online.detector.setup import SampleSpec
from online.fitting.flags import MEANINGS, misfits_in_words
from online.fitting.scaling import Scaling, scaling_of

_ADVICE = MEANINGS | OF_RESULTS
_IN_COUNTS = {"peaks": ("area", "area_unc"), "regions": ("gross_counts", "net_counts", "net_unc_counts")}


class Result(NamedTuple):
    item: Item
    analysis: Analysis
    record: dict[str, Any]
    """What is printed. A later step may add to it, and to the dictionaries in its `peaks`."""
    advice: list[str]
    """The record's flags in words."""
    answer: Interpretation


def learn_from(analyzer: Analyzer, interpreter: Interpreter, item: Item) -> tuple[bool, list[str]]:
    """Whether it taught anything, and warnings. Raises ValueError if the counts are no spectrum."""
    counts = without_strays(item.spectrum.counts)
    counts = scaling.counts if (scaling := scaling_of(counts)) else counts
    lesson = analyzer.learn(counts)
    analyzer.profile = interpreter.taught(Sample(counts, None, item.spectrum.calibration), analyzer)
    advice = [] if lesson.learned else ["no peak is strong and isolated enough to learn the shape from"]
    return lesson.learned, advice + [
        MEANINGS.get(flag, f"{flag.replace('_', ' ')} against the profile; is this the same detector?")
        for flag in lesson.flags
    ]


def result_of(
    analyzer: Analyzer, interpreter: Interpreter, item: Item, calibration: tuple[float, ...] | None
) -> Result:
    """`calibration` stands for the file's own. The drift is left in the analyzer's profile for the next.

    Raises ValueError if the counts are no spectrum.
    """
    profile, spectrum = analyzer.profile, item.spectrum
    counts = without_strays(spectrum.counts)
    sample = Sample(
        counts, spectrum.live_s, calibration, spectrum.real_s, spectrum.started, crystal_of(spectrum.detector)
    )
    if scaling := scaling_of(counts):
        # Counts and live time scale alike, which keeps rates and activities as they are.
        sample = sample._replace(counts=scaling.counts, live_s=sample.live_s and sample.live_s / scaling.unit)
    analysis = analyzer.analyze(sample.counts, calibration=interpreter.calibration(sample, profile))
    found = interpreter.interpret(sample, analysis, profile)
    analyzer.profile = found.remembered(profile)
    advice = [_ADVICE[flag] for flag in found.fields["flags"] if flag in _ADVICE]
    if offered := found.fields["offered_calibration_kev"]:
        sources, terms = (
            ",".join(found.fields["offered_sources"]),
            ",".join(f"{term:.6g}" for term in offered),
        )
        advice.append(
            f"it looks like {sources}, with --calibration={terms}; "
            f"to keep that, run `peakwatch calibrate --source {sources}`"
        )
    if analysis.misfits:
        advice.append(misfits_in_words(analysis.misfits))
    if any("uncalibrated" in region["flags"] for region in found.fields["regions"]):
        advice.append("regions in keV need a calibration; add --profile or --calibration")
    if counts is not spectrum.counts:
        advice.append("its few counts below zero were taken as zero")
    plan = interpreter.plan(profile)
    if plan.sample != SampleSpec() and not plan.efficiency:
        advice.append(
            "the sample's options are for activities, which need an efficiency; calibrate with --activity"
        )
    rows = [*found.fields["nuclides"], *found.fields["candidates"], *found.fields["regions"]]
    for flag, meaning in OF_ACTIVITIES.items():
        if names := dict.fromkeys(row["name"] for row in rows if flag in row["flags"]):
            advice.append(f"{', '.join(names)}: {meaning}")
    result = Result(item, found.analysis, _record(item) | found.fields, advice, found)
    return _in_own_unit(result, scaling) if scaling else result


def _in_own_unit(result: Result, scaling: Scaling) -> Result:
    record: dict[str, Any] = result.record | {"warnings": [*result.record["warnings"], scaling.warning]}
    for rows, names in _IN_COUNTS.items():
        record[rows] = [
            row | {name: row[name] and row[name] * scaling.unit for name in names} for row in record[rows]
        ]
    advice = [scaling.warning, *result.advice]
    return result._replace(analysis=scaling.restored(result.analysis), record=record, advice=advice)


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
