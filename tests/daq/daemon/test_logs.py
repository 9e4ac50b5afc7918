import logging

from daq.daemon.logs import REPEATS, WINDOW_S, Damper, Lines


def record(text, *values, level=logging.WARNING):
    return logging.LogRecord("daq", level, "somewhere.py", 1, text, values, None)


def test_a_lasting_fault_is_shown_a_few_times_and_then_counted():
    now = [0.0]
    damper = Damper(lambda: now[0])
    assert sum(damper.filter(record("no answer")) for _ in range(1000)) == REPEATS
    assert damper.filter(record("something else"))
    now[0] += WINDOW_S + 1
    assert damper.filter(later := record("no answer"))
    assert f"{1000 - REPEATS} more times" in later.getMessage()


def test_a_fault_whose_text_varies_is_damped_too():
    damper = Damper(lambda: 0.0)
    assert sum(damper.filter(record("bad packet %d", number)) for number in range(5000)) == 10 * REPEATS


def test_a_journal_line_has_a_priority_and_cannot_be_made_two():
    assert Lines(journal=True).format(record("label %s", "a\n<0>b")) == "<4>label a\\n<0>b"
