"""The reference spectra that a device's measurements are decomposed into."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, StrictInt

from daq.config.tables import ConfigPath, Table

if TYPE_CHECKING:
    from daq.unmixing import Unmixer

Name = Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f-\x9f]{1,64}$")]


class UnmixConfig(Table):
    references: dict[Name, ConfigPath] = Field(min_length=1, max_length=32)
    drift: Literal["none", "common", "each"] = "common"
    channels: tuple[StrictInt, StrictInt] | None = None

    def unmixer(self) -> "Unmixer":
        """Reads the references. Raises InputError with the reason."""
        from daq.unmixing import Unmixer

        return Unmixer(self.references, self.drift, self.channels)
