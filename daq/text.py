"""Text for people: safe in a terminal or a spreadsheet, and no more precise than it is true."""

import math
import re

__all__ = ["csv_cell", "plus_minus", "printable", "rounded"]

# Controls, line separators, direction overrides, and surrogates from undecodable file names.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """One line that cannot move a terminal's cursor. For rich, also wrap it in `Text`."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def csv_cell(value: object) -> str:
    """A cell for `csv.writer`. Numbers stay numbers; text is never taken for a formula."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    if not isinstance(value, str):
        return str(value)
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
    return re.sub(r"""(^|;)(?=[\s"]*[=+\-@])""", r"\1'", printable(value))


def rounded(value: float, uncertainty: float | None) -> tuple[str, str]:
    """Both numbers, to the same decimal place.

    The uncertainty keeps two digits when it starts below 355 and one otherwise, which is the
    rule of the Particle Data Group. With no usable uncertainty the second text is empty.
    """
    if uncertainty is None or not (0 < uncertainty < math.inf and math.isfinite(value)):
        return f"{value:.6g}", ""
    mantissa, exponent = f"{uncertainty:.2e}".split("e")
    places = min((float(mantissa) < 3.55) - int(exponent), 12)
    shown = max(places, 0)
    return f"{round(value, places):z.{shown}f}", f"{round(uncertainty, places):.{shown}f}"


def plus_minus(value: float, uncertainty: float | None) -> str:
    """For example `661.66 ± 0.04`."""
    return " ± ".join(filter(None, rounded(value, uncertainty)))
