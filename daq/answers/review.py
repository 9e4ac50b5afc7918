"""When to identify again. It costs far more than a readout's fit, and its result seldom changes."""

from dataclasses import dataclass, replace

from daq.answers.questions import Questions
from online import Analysis
from online.assay import Measured
from online.nuclides import Identification, identify

_CLEAR = 10.0  # A new peak this significant is named at once.
_LONGEST_WAIT = 20  # Readouts, for a weaker one.


@dataclass(frozen=True)
class Review:
    identification: Identification
    premises: object
    """All that it rests on, other than the counts."""
    peaks: frozenset[int]
    total: float
    age: int = 0


def reviewed(
    measured: Measured,
    analysis: Analysis,
    calibration: tuple[float, ...] | None,
    questions: Questions,
    last: Review | None,
) -> Review:
    peaks, total = frozenset(peak.id for peak in analysis.peaks), float(measured.counts.sum())
    premises = calibration, questions
    if last and last.premises == premises and last.total <= total < 4 * last.total:
        urgent = any(peak.significance > _CLEAR and peak.id not in last.peaks for peak in analysis.peaks)
        due = total > 2 * last.total or last.age >= _LONGEST_WAIT
        if peaks == last.peaks or not (urgent or due):
            return replace(last, age=last.age + 1)
    found = (
        identify(measured.counts, analysis, calibration, questions.table) if calibration else Identification()
    )
    return Review(found, premises, peaks, total)
