"""What a file may hold. Each limit is far above real use and is checked before memory is spent."""

from daq.errors import InputError

FILE_BYTES = 64 << 20  # List mode is streamed, and so has no limit.
LINES = 1 << 21
CHANNELS = 1 << 18
SPECTRA = 100_000
CHANNELS_IN_ALL = 1 << 25
COUNT = 1 << 53  # The last whole number that a float holds exactly.
COLUMNS = 1024
TERMS = 10
TITLE = 4096
DEPTH = 64
ELEMENTS = 1 << 20


def check_channels(channels: float, where: str = "") -> None:
    if channels > CHANNELS:
        place = f"{where}: " if where else ""
        raise InputError(f"{place}more than {CHANNELS:,} channels, which is the limit for one spectrum")


class Budget:
    """Counts the spectra of one file, since a few bytes can stand for many channels."""

    def __init__(self) -> None:
        self._spectra = 0
        self._channels = 0

    def spend(self, channels: int) -> None:
        self._spectra += 1
        self._channels += channels
        if self._spectra > SPECTRA or self._channels > CHANNELS_IN_ALL:
            raise InputError(
                f"more than the limit of {SPECTRA:,} spectra or {CHANNELS_IN_ALL:,} channels in all; "
                "split the file"
            )
