"""The wait for the first analysis on a machine."""

import functools

import online
from daq.cli.common.batch import say


@functools.cache
def announce_compilation() -> None:
    """Call before the first analysis, so that a long first run does not look like a hang."""
    if not online.is_compiled():
        say("compiling the analysis for this machine; this happens once and can take a minute or more")
        online.warm_up()
