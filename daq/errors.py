"""Errors whose text is written for the user: one line, with the cause and the remedy."""


class PeakwatchError(Exception):
    """Something outside the program failed. The command line exits with 1."""


class InputError(PeakwatchError, ValueError):
    """A file, a setting or an argument is wrong. The command line exits with 2."""
