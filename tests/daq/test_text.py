import math

import pytest

from daq.text import csv_cell, plus_minus, printable


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (661.65712, 0.0432, "661.66 ± 0.04"),
        (661.65712, 0.0123, "661.657 ± 0.012"),
        (123456.7, 789, "123500 ± 800"),
        (123456.7, 351, "123460 ± 350"),
        (5.04321, 0.0996, "5.04 ± 0.10"),
        (-0.001, 0.5, "0.0 ± 0.5"),
        (1.23456789, 0, "1.23457"),
        (1.5, math.inf, "1.5"),
        (math.nan, 1, "nan"),
    ],
)
def test_a_value_is_rounded_to_its_uncertainty(value, uncertainty, text):
    assert plus_minus(value, uncertainty) == text


def test_nothing_printable_can_steer_a_terminal():
    assert printable("Töpfer\x1b[2J\n\x9b\u202e\udcff") == r"Töpfer\x1b[2J\n\x9b\u202e\udcff"


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("a;-2+3", "a;'-2+3"),
        ("\t=1", r"\t=1"),
        ("Cs-137", "Cs-137"),
        (-1.5, "-1.5"),
        (math.nan, ""),
        (None, ""),
    ],
)
def test_a_cell_is_never_a_formula(value, cell):
    assert csv_cell(value) == cell
