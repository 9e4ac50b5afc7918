"""Gather the commands, and turn a user's mistake into one line and an exit code."""

import atexit
import gc
import importlib
import inspect
import io
import os
import sys

import typer

from daq.errors import InputError, PeakwatchError

# Each has a module or folder of its name with a function `command`, or a `typer.Typer` so named. All are
# imported for `--help`, so they import their work inside `command`. Those that a newcomer needs come first.
COMMANDS = (
    *("demo", "analyze", "ports", "check", "run", "watch", "ctl", "report", "export", "sim", "draw"),
    *("backup", "calibrate", "compare", "convert", "decay", "deploy", "lines", "matrix", "profile"),
    *("restore", "schemas", "unmix"),
)
# Objects between collections, for commands that are mostly imports. Those make several times as many.
_SELDOM, _BRIEF = 100_000, {"analyze", "calibrate"}


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"peakwatch {version('peakwatch')}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Read multichannel analyzers, fit peaks as the counts come in, and publish them over MQTT."""


def _application() -> typer.Typer:
    # Plain help, because importing rich would double the start-up time.
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in COMMANDS:
        command = importlib.import_module(f"daq.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            # Given in full, or the list of commands would cut it off.
            summary = inspect.cleandoc(command.__doc__ or "").partition("\n\n")[0]
            app.command(name, short_help=summary)(command)
    return app


def main() -> None:
    # Our matrices are small, and idle BLAS threads spin on a whole core.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if _BRIEF.intersection(sys.argv[1:2]):
        gc.set_threshold(_SELDOM)
    atexit.register(gc.freeze)  # Or the exit would look through them all again, for a third of a second.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A path or title may not fit the locale.
    try:
        _application()(prog_name="peakwatch")
    except PeakwatchError as error:
        print(f"peakwatch: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
