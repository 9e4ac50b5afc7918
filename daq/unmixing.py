"""Reference spectra from files, and a decomposition as the fields that are printed and published."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from daq.errors import InputError
from daq.formats import Spectrum, read
from daq.text import printable

if TYPE_CHECKING:
    from online.methods.mixture import Drift


def one_spectrum(path: Path) -> Spectrum:
    """A file's only spectrum or only sample. `FILE#2` names the second of several."""
    name, _, number = str(path).rpartition("#")
    if name and number.isascii() and number.isdigit() and not path.exists():
        spectra = read(name)
        if not 1 <= int(number) <= len(spectra):
            raise InputError(
                printable(f"{name}: there is no spectrum {number}; choose from 1 to {len(spectra)}")
            )
        return spectra[int(number) - 1]
    spectra = read(path)
    samples = [spectrum for spectrum in spectra if spectrum.kind == "sample"] or spectra
    if len(samples) > 1:
        raise InputError(printable(f"{path}: it holds {len(spectra)} spectra; name one, as in {path.name}#1"))
    return samples[0]


class Unmixer:
    def __init__(self, files: Mapping[str, Path], drift: "Drift", channels: tuple[int, int] | None) -> None:
        self.references = {name: one_spectrum(path) for name, path in files.items()}
        self._drift, self._channels = drift, channels
        for name, reference in self.references.items():
            if reference.counts.min() < 0 or not reference.counts.any():
                raise InputError(
                    printable(f"{files[name]}: a reference must hold counts, as they were measured")
                )
        if len(sizes := {len(one.counts) for one in self.references.values()}) > 1:
            raise InputError(
                f"the references have {' and '.join(map(str, sorted(sizes)))} channels; they must agree"
            )
        size = sizes.pop()
        if channels and not 0 <= channels[0] < channels[1] < size:
            raise InputError(f"the channels must run upwards and lie within the references' 0 to {size - 1}")

    def fields(self, counts: ArrayLike, live_s: float | None) -> dict[str, Any]:
        """Raises ValueError if the spectrum does not suit the references."""
        from online.methods.decomposition import unmix

        rows = {name: reference.counts for name, reference in self.references.items()}
        fields = dataclasses.asdict(unmix(counts, rows, drift=self._drift, channels=self._channels))
        for part, reference in zip(fields["parts"], self.references.values(), strict=True):
            times = reference.live_s / live_s if reference.live_s and live_s else None
            part["rate_ratio"] = times and times * part["amount"]
            part["rate_ratio_unc"] = times and times * part["amount_unc"]
        return fields
