"""Write spectra in the format that a file's extension names."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from daq.errors import InputError
from daq.files import write_atomically
from daq.formats.spectrum import Spectrum, checked
from daq.text import printable


def write(path: str | os.PathLike[str], spectrum: Spectrum | Sequence[Spectrum]) -> tuple[str, ...]:
    """Write one spectrum or several, atomically, as .spe, .chn, .n42, .json (NPESv2) or .csv.

    Returns a sentence for each thing that the format could not hold.
    """
    lost: list[str] = []
    try:
        given = [spectrum] if isinstance(spectrum, Spectrum) else spectrum
        content = _encode([_sound(one, lost) for one in given], Path(path).suffix.lower(), lost)
    except InputError as error:
        raise InputError(printable(f"{os.fspath(path)}: {error}")) from None
    write_atomically(path, content)
    return tuple(dict.fromkeys(lost))


def encoded(spectrum: Spectrum, suffix: str) -> bytes:
    """What `write` would put in a file with that extension."""
    return _encode([_sound(spectrum, [])], suffix, [])


def _sound(spectrum: Spectrum, lost: list[str]) -> Spectrum:
    """A spectrum built by a caller passes the checks of one from a file, so that it can be read back."""
    sound = checked(**vars(replace(spectrum, warnings=())))
    lost += [warning for warning in sound.warnings if warning not in spectrum.warnings]
    return sound


def _encode(spectra: list[Spectrum], suffix: str, lost: list[str]) -> bytes:
    from daq.formats import chn, csv_writer, n42_writer, npes, spe

    if not spectra:
        raise InputError("there is no spectrum to write")
    if several := {".n42": n42_writer.encode, ".json": npes.encode, ".csv": csv_writer.encode}.get(suffix):
        return several(spectra, lost)
    if single := {".spe": spe.encode, ".chn": chn.encode}.get(suffix):
        index = next((index for index, one in enumerate(spectra) if one.kind == "sample"), 0)
        if len(spectra) > 1:
            lost.append(
                f"{suffix} holds one spectrum: only number {index + 1} of {len(spectra)} was written; "
                ".n42, .json and .csv hold them all"
            )
        return single(spectra[index], lost)
    raise InputError("the extension names no format that can be written; use .spe, .chn, .n42, .json or .csv")
