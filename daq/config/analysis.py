"""How one device's spectra are analysed. `online` is imported late, as it takes a second to load."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, StrictFloat, Tag, model_validator

from daq.config.tables import ConfigPath, Table

if TYPE_CHECKING:
    from online import InstrumentFunction, Settings

_KERNEL_KEYS = {"exponential": {"length"}, "sharp_plus_tail": {"share", "length"}, "tabulated": {"weights"}}


class KernelConfig(Table):
    """The instrument function. Lengths are in channels."""

    kind: Literal["exponential", "sharp_plus_tail", "tabulated"]
    side: Literal["low", "high"] = "low"
    length: StrictFloat = 0.0
    share: StrictFloat = 0.0
    weights: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _has_the_keys_of_its_kind(self) -> Self:
        keys = _KERNEL_KEYS[self.kind]
        if self.model_fields_set - {"kind", "side"} != keys:
            raise ValueError(f'of kind "{self.kind}" takes {" and ".join(sorted(keys))}, and optionally side')
        return self

    def function(self) -> "InstrumentFunction":
        from online import InstrumentFunction

        if self.kind == "exponential":
            return InstrumentFunction.exponential(self.length, side=self.side)
        if self.kind == "sharp_plus_tail":
            return InstrumentFunction.sharp_plus_tail(self.share, self.length, side=self.side)
        return InstrumentFunction.tabulated(self.weights, side=self.side)


Instrument = Annotated[
    Annotated[Literal["auto"], Tag("<word>")] | Annotated[KernelConfig, Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, dict | KernelConfig) else "<word>"),
]


class AnalysisConfig(Table):
    enabled: bool = True
    learn: bool = True
    profile: ConfigPath | None = None
    instrument: Instrument | None = None
    threshold: float | None = Field(default=None, gt=0, strict=True)
    excess_variance: float | None = Field(default=None, ge=0, strict=True)
    shape: str | None = None
    fixed_shape: bool = False
    fitter: Literal["gauss-newton", "epos"] = "gauss-newton"
    seed: int = Field(default=0, ge=0, strict=True)
    search: Literal["curvature", "narrowing"] = "curvature"

    @model_validator(mode="before")
    @classmethod
    def _switch(cls, value: object) -> object:
        return {"enabled": value} if isinstance(value, bool) else value

    def settings(self) -> "Settings":
        """Raises ValueError with the reason. What is not set keeps the analysis's own default."""
        from online import Settings

        chosen: dict[str, Any] = self.model_dump(exclude={"enabled", "learn", "profile"}, exclude_none=True)
        if isinstance(self.instrument, KernelConfig):
            chosen["instrument"] = self.instrument.function()
        else:
            chosen["instrument"] = self.instrument
        return Settings(**chosen)
