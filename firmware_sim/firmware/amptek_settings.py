"""The text configuration of the Amptek DP5 family."""

import math
import re
from collections.abc import Callable

from firmware_sim.mca import Presets

SIZES = (256, 512, 1024, 2048, 4096, 8192)
BAD_VALUE, UNKNOWN_COMMAND, NO_SUPPLY = 0x05, 0x07, 0x0B

Check = Callable[[str], str | None]  # gives the value as it reads back, or None for a bad one


def _number(text: str) -> float | None:
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+))[A-Z%]*", text)  # a unit is allowed, and ignored
    return float(match[1]) if match else None


def _one_of(*words: str) -> Check:
    return lambda text: text if text in words else None


def _within(low: float, high: float, decimals: int, *words: str) -> Check:
    def check(text: str) -> str | None:
        if text in words:
            return text
        value = _number(text)
        return f"{value:.{decimals}f}" if value is not None and low <= value <= high else None

    return check


def _count_preset(text: str) -> str:
    value = _number(text) or 0
    return f"{min(value, 2**32 - 1):.0f}" if value >= 1 else "OFF"


_ON_OFF = _one_of("ON", "OFF")

# By name: the default, and the check.
_COMMANDS: dict[str, tuple[str, Check]] = {
    "MCAC": ("1024", _one_of(*map(str, SIZES))),
    "PRET": ("OFF", _within(0, 99999999.9, 1, "OFF")),
    "PRER": ("OFF", _within(0, 4294967.29, 2, "OFF")),
    "PREL": ("OFF", _within(0, 4294967.29, 2, "OFF")),
    "PREC": ("OFF", _count_preset),
    "PRCL": ("0", _within(0, 8191, 0)),
    "PRCH": ("8191", _within(0, 8191, 0)),
    "MCAE": ("OFF", _ON_OFF),
    "MCAS": ("NORM", _one_of("NORM", "MCS", "FAST", "PUR", "RTD")),
    "GAIN": ("10.000", _within(0.75, 150, 3)),
    "GAIF": ("1.0000", _within(0.5, 2, 4)),
    "THSL": ("0.000", _within(0, 24.9, 3)),
    "THFA": ("0.00", _within(0, 512, 2)),
    "TLLD": ("OFF", _within(0, 8191, 0, "OFF")),
    "CLCK": ("AUTO", _one_of("20", "80", "AUTO")),
    "TPEA": ("4.000", _within(0.05, 102.4, 3)),
    "TFLA": ("0.200", _within(0, 51.2, 3)),
    "TPFA": ("100", _within(50, 3200, 0)),
    "RESL": ("OFF", _within(0, 65536, 0, "OFF")),
    "PURE": ("OFF", _within(0, 1000, 3, "ON", "OFF", "MAX", "HIGH", "LOW")),
    "RTDE": ("OFF", _ON_OFF),
    "SOFF": ("OFF", _within(-8192, 8192, 3, "OFF")),
    "HVSE": ("OFF", _within(-1500, 1500, 0, "OFF")),
    "TECS": ("OFF", _within(0, 299, 0, "OFF")),
    "BOOT": ("ON", _ON_OFF),
}


class Settings:
    def __init__(self, model: str, supply: bool) -> None:
        self._supply = supply
        self._commands = dict(_COMMANDS)
        for name in ("CLCK", "TPEA") if model == "MCA8000D" else ("PREL",):
            del self._commands[name]
        if model == "MCA8000D":
            self._commands["GAIN"] = ("1", lambda text: {1.0: "1", 10.0: "10"}.get(_number(text) or 0))
        elif model == "PX5":
            self._commands["GAIN"] = ("10.000", _within(0.75, 500, 3))
        self.reset()

    def reset(self) -> None:
        self.values = {name: default for name, (default, _) in self._commands.items()}

    def apply(self, command: str) -> int | None:
        """Carry out one `NAME=value`; returns the ACK code if it is refused."""
        name, _, text = command.partition("=")
        if name == "RESC":
            if text in ("Y", "YES"):
                self.reset()
            return None if text in ("Y", "YES", "N", "NO") else BAD_VALUE
        if name not in self._commands:
            return UNKNOWN_COMMAND
        if name in ("HVSE", "TECS") and not self._supply:
            return NO_SUPPLY
        value = self._commands[name][1](text if len(text) <= 10 else "")
        if value is None:
            if name == "MCAC":
                self.values[name] = "1024"
            return BAD_VALUE
        self.values[name] = value
        return None

    def number(self, name: str) -> float:
        """A setting's value, with 0 for off."""
        return _number(self.values.get(name, "")) or 0.0

    def presets(self) -> Presets:
        return Presets(
            real_s=self.number("PRER") or math.inf,
            live_s=self.number("PREL") or math.inf,
            accumulation_s=self.number("PRET") or math.inf,
            counts=int(self.number("PREC")) or None,
            region=slice(int(self.number("PRCL")), int(self.number("PRCH")) + 1),
        )
