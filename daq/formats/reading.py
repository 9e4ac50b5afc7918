"""Open a file, tell its format from its content, and hand it to that format's reader."""

import os
from pathlib import Path

from daq.errors import InputError
from daq.formats import chn, columns, spe
from daq.formats.decoding import decode
from daq.formats.spectrum import Spectrum
from daq.text import printable


def read(path: str | os.PathLike[str]) -> list[Spectrum]:
    try:
        data = Path(path).read_bytes()
        if chn.recognises(data):
            return chn.read(data)
        text = decode(data).text
        return spe.read(text) if spe.recognises(text) else columns.read(text)
    except (OSError, InputError) as error:
        raise InputError(printable(f"{path}: {error}")) from None
