"""The crystals that are built into analyzers, by their makers' data."""

import functools
import re

from online.detector.setup import Crystal

_BY_MODEL = {
    r"(radiacode|rc)[ -]10[123]": Crystal("CsI", (10, 10, 10)),
    r"(radiacode|rc)[ -]103g": Crystal("GAGG", (10, 10, 10)),
    r"(radiacode|rc)[ -]110": Crystal("CsI", (14, 14, 14)),
    r"kromek d3s": Crystal("CsI", (12.7, 25.4, 50.8)),
    r"kromek sigma25": Crystal("CsI", (25.4, 25.4, 25.4)),
    r"kromek sigma50": Crystal("CsI", (25.4, 25.4, 51)),
    r"kromek gr1a?": Crystal("CZT", (10, 10, 10)),
}


@functools.lru_cache(maxsize=64)
def crystal_of(analyzer: str) -> Crystal | None:
    """`analyzer` begins with its model, as a device or a file gives it."""
    known = (
        crystal for model, crystal in _BY_MODEL.items() if re.match(rf"{model}\b", analyzer, re.IGNORECASE)
    )
    return next(known, None)
