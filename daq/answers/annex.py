"""What a profile's annex holds for the answers. This is a stored format: add to it, never change it.

calibrated   {channels, sources, rms_kev}: how the profile's calibration was made
lines        [[nuclide, keV, percent, half-life in s or null, kind], ...]
regions      [{name, and kev | channels | line, continuum, false_positives}, ...]
background   {counts, live_s, calibration}
efficiency   {points, fitted, common_unc}
drift        "spectrum", or the reference lines in keV or by nuclide
drift_state  {calibration, channels, warp, gain_unc, misses, reference, anchor}
"""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from online.calibration import Drift, Warp
from online.calibration.rebinning import Floats

QUESTIONS = ("lines", "regions", "background", "efficiency", "drift")
_MOST_BYTES = 1 << 26


def packed(counts: ArrayLike) -> str:
    """Whole counts as text. With the bytes of equal weight side by side, they compress far better."""
    whole = np.rint(np.maximum(np.asarray(counts, dtype=float), 0)).astype("<u8")
    return base64.b64encode(zlib.compress(whole.view(np.uint8).reshape(-1, 8).T.tobytes())).decode()


def unpacked(text: str) -> Floats:
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(text, validate=True), _MOST_BYTES)
    except zlib.error as error:
        raise ValueError(f"stored counts are damaged ({error})") from None
    return np.frombuffer(data, np.uint8).reshape(8, -1).T.copy().view("<u8").ravel().astype(float)


def drift_to_plain(drift: Drift) -> dict[str, Any]:
    return {
        "calibration": drift.calibration and list(drift.calibration),
        "channels": drift.channels,
        "warp": list(map(float, drift.warp)),
        "gain_unc": drift.gain_unc,
        "misses": drift.misses,
        "reference": None if drift.reference is None else packed(drift.reference),
        "anchor": list(map(float, drift.anchor)),
    }


def drift_from_plain(plain: Mapping[str, Any]) -> Drift:
    warp, anchor = (Warp(*map(float, plain[key])) for key in ("warp", "anchor"))
    reference = None if plain["reference"] is None else unpacked(plain["reference"])
    sized = reference is None or reference.size == plain["channels"]
    if not (sized and np.isfinite([*warp, *anchor]).all() and min(warp.stretch, anchor.stretch) > 0):
        raise ValueError("the stored drift is impossible")
    calibration = plain["calibration"] and tuple(map(float, plain["calibration"]))
    unc = None if plain["gain_unc"] is None else float(plain["gain_unc"])
    return Drift(calibration, int(plain["channels"]), warp, unc, int(plain["misses"]), reference, anchor)
