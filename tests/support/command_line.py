"""Run the command line inside the test's process, which spares each test the imports."""

import contextlib
import io
import sys
from unittest import mock

from daq.cli.main import main


def peakwatch(*arguments):
    """The exit code, standard output and standard error."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["peakwatch", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as leaving:
            code = leaving.code
    return code, out.getvalue(), err.getvalue()
