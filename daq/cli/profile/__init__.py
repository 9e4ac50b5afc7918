"""`peakwatch profile`: the versions of what the daemon has learned about a detector."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

command = Typer(
    help="List, save or roll back what the daemon has learned about a detector.",
    short_help="List, save or roll back a detector's profile.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

ConfigFile = Annotated[Path, Argument(metavar="CONFIG", help="The daemon's configuration.")]
DeviceName = Annotated[str, Argument(metavar="DEVICE")]


@command.command()
def history(
    config: ConfigFile,
    device: DeviceName,
    last: Annotated[int, Option(metavar="N", min=1, max=10**9, help="How many versions to list.")] = 20,
) -> None:
    """List the newest versions. The first is the one in use."""
    from daq.cli.profile import work

    print(work.history(config, device, last))


@command.command()
def rollback(
    config: ConfigFile,
    device: DeviceName,
    version: Annotated[int, Argument(metavar="VERSION", min=0, help="0 has learned nothing.")],
) -> None:
    """Go back to an earlier version, whether or not the daemon is running."""
    from daq.cli.profile import work

    print(f"{device} now uses version {work.roll_back(config, device, version)}, a copy of {version}")


@command.command()
def save(
    config: ConfigFile,
    device: DeviceName,
    output: Annotated[Path, Argument(metavar="FILE")],
    version: Annotated[int | None, Option(metavar="N", min=0, help="[default: the one in use]")] = None,
) -> None:
    """Write a version to a file, for `analyze --profile` or another daemon."""
    from daq.cli.profile import work

    work.save(config, device, version, output)
