"""The firmware of each analyzer, by the name of its protocol."""

from firmware_sim.firmware.amptek import Amptek
from firmware_sim.firmware.base import Firmware

FIRMWARES: dict[str, type[Firmware]] = {"amptek": Amptek}
