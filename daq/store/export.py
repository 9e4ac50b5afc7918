"""Stored measurements in the forms that other programs read."""

from daq.formats import Spectrum
from daq.store.records import Stored


def to_spectrum(stored: Stored) -> Spectrum:
    snapshot = stored.snapshot
    calibration = (stored.result or {}).get("calibration_kev") or snapshot.calibration
    return Spectrum(
        counts=snapshot.counts,
        live_s=snapshot.live_s,
        real_s=snapshot.real_s,
        started=snapshot.started,
        calibration=tuple(calibration) if calibration else None,
        title=snapshot.label or f"{stored.device} {stored.seq}",
        detector=stored.device,
    )
