"""Polls spectrum and status as one snapshot. Never read-and-clear: a damaged reply would be lost."""

import logging
import math
import re
from collections.abc import Container

from pydantic import field_validator

from daq.drivers.amptek import codec
from daq.drivers.amptek.codec import Packet, Request, Status
from daq.drivers.base import DeviceInfo, Driver, Limits, Options, Readout
from daq.drivers.errors import Refused
from daq.drivers.link import Link

log = logging.getLogger(__name__)

MAX_PRESET_S = 4294967.29


class AmptekOptions(Options):
    configure: str = ""
    """Text configuration, sent without saving it to flash."""

    @field_validator("configure")
    @classmethod
    def _well_formed(cls, text: str) -> str:
        text = "".join(text.split()).upper()
        text += ";" if text and not text.endswith(";") else ""
        if not re.fullmatch(r"([A-Z0-9]{4}=[!-:<-~]{1,10};)*", text):
            raise ValueError('write settings as in "TPEA=4;GAIN=20;"')
        if ours := re.search(r"\b(MCAC|MCAE|PRE[TRLC]|PRC[LH])=", text):
            raise ValueError(f"leave out {ours[1]}, which follows from `channels` and `preset`")
        return text


class Amptek(Driver):
    udp_port = 10001
    timeout_s = 1.0
    max_channels = 8192
    options_model = AmptekOptions
    controlled = True
    counter_bits = 24
    options: AmptekOptions

    def __init__(self, link: Link, channels: int | None, options: Options) -> None:
        super().__init__(link, channels, options)
        self._size = max(channels or self.max_channels, 256)
        self._echoes = 0
        self._set_up = self._rebooted = self._warned = False
        self._previous: tuple[Status, int] | None = None

    async def identify(self) -> DeviceInfo:
        self.link.use(codec.Packets())
        await self._read_status()
        self._rebooted |= self._status.rebooted  # shown in one status only
        if not self._configurable:
            self._size = await self._read_size()
        return self._info()

    async def read(self) -> Readout:
        reply = await self._ask(Request.SPECTRUM_AND_STATUS, codec.SPECTRUM_REPLIES, size=3 * 8192)
        counts, status = codec.decode_spectrum(reply.data)
        self._status = status
        rebooted, self._rebooted = self._rebooted or status.rebooted, False
        self._set_up &= not rebooted and status.configured and len(counts) == self._size
        # The slow counter is wider than a channel, so it reveals what a full channel has lost.
        unbinned = (status.slow - int(counts.sum()) + (1 << 31)) % (1 << 32) - (1 << 31)
        before, unbinned_before = self._previous or (None, 0)
        self._previous = status, unbinned
        overflow = abs(unbinned - unbinned_before) >= 1 << 24 or status.real_s >= codec.ACCUMULATION_RANGE_S
        return Readout(
            counts,
            real_s=status.real_s,
            live_s=_live(status.accumulation_s, status.slow, status.fast)
            if status.live_s is None
            else status.live_s,
            live_measured=status.live_s is not None,
            dead_fraction=_dead_fraction(before, status),
            running=status.running,
            rebooted=rebooted,
            fill=max(status.fast / 2**32, status.slow / 2**32, status.real_s / codec.ACCUMULATION_RANGE_S),
            flags=("overflow",) if overflow else (),
            info=self._info(),
        )

    async def start(self, limits: Limits) -> None:
        counts = limits.counts if limits.counts and limits.counts < 1 << 32 else "OFF"
        text = f"PRET=OFF;PRER={_seconds(limits.real_s)};PREC={counts};"
        if counts != "OFF":
            text += f"PRCL=0;PRCH={self._size - 1};"
        if self._status.live_s is not None:
            text += f"PREL={_seconds(limits.live_s)};"
        if self._configurable:
            await self._configure(text)
        await self._ask(Request.START)

    async def stop(self) -> None:
        await self._ask(Request.STOP)

    async def clear(self) -> None:
        if not self._set_up:
            await self._prepare()
        await self._ask(Request.CLEAR)
        self._rebooted, self._previous = False, None

    @property
    def _configurable(self) -> bool:
        """Older firmware can only be configured through its flash, which daily use would wear out."""
        return tuple(map(int, self._status.firmware.split("."))) >= (6, 8)

    async def _prepare(self) -> None:
        # A reboot bit left for the next readout would be taken for a reboot during the measurement.
        await self._read_status()
        settings = self.options.configure
        if not self._status.configured and not settings and not self._warned:
            self._warned = True
            log.warning(
                "Amptek %s has not loaded its settings, so gain and bias are defaults: "
                "turn BOOT on in the device, or set options.configure",
                self._status.serial,
            )
        if self._configurable:
            # The guide's order: a reset first, and SOFF after MCAC.
            reset = "RESC=Y;" if "RESC=Y;" in settings else ""
            await self._configure(f"{reset}MCAC={self._size};{settings.replace('RESC=Y;', '')}")
        elif settings:
            raise Refused(
                f"firmware {self._status.firmware} cannot be configured without writing its flash: "
                "drop options.configure, or update it to 6.08"
            )
        elif await self._read_size() != self._size:
            raise Refused("the Amptek's number of channels has changed")  # heals on reconnecting
        self._set_up = True

    async def _read_status(self) -> None:
        self._status = codec.decode_status((await self._ask(Request.STATUS, [codec.STATUS_REPLY])).data)

    async def _read_size(self) -> int:
        reply = await self._ask(Request.READ_SETTINGS, [codec.TEXT_REPLY], b"MCAC;")
        if not (found := re.match(rb"MCAC=(256|512|1024|2048|4096|8192);", reply.data)):
            raise Refused("the Amptek does not tell its number of channels: update its firmware to 6.08")
        return int(found[1])

    async def _configure(self, text: str) -> None:
        for settings in codec.split_settings(text):
            await self._ask(Request.CONFIGURE_UNSAVED, data=settings)

    async def _ask(
        self, request: Request, replies: Container[int] = codec.OK, data: bytes = b"", size: int = 0
    ) -> Packet:
        if not self.link.in_step:
            # Replies are not numbered. An echo is, and no late reply can come after it.
            self._echoes += 1
            echo = Packet(codec.ECHO_REPLY, self._echoes.to_bytes(8))
            await self.link.ask(codec.encode(Request.ECHO, echo.data), Packet, echo.__eq__, size=3 * 8192)
            self.link.in_step = True
        reply = await self.link.ask(
            codec.encode(request, data),
            Packet,
            lambda packet: packet.pid in replies or packet.error,
            size=size,
        )
        if reply.error:
            self.link.in_step = False  # it may have been provoked by noise, with our reply still to come
            raise Refused(f"the Amptek refused {request.name.lower().replace('_', ' ')}: {reply.error}")
        return reply

    def _info(self) -> DeviceInfo:
        status = self._status
        return DeviceInfo(
            model=f"Amptek {status.model}",
            channels=self._size,
            serial=status.serial,
            firmware=status.firmware,
            temperature_c=status.board_c if status.detector_c is None else status.detector_c,
            bias_v=status.bias_v,
        )


def _live(accumulation_s: float, slow: int, fast: int) -> float:
    """As in the vendor's files. A high fast threshold makes slow exceed fast."""
    return accumulation_s * slow / fast if fast > slow else accumulation_s


def _dead_fraction(before: Status | None, now: Status) -> float | None:
    if before is None or now.live_s is not None or now.real_s <= before.real_s or now.slow < before.slow:
        return None
    live = _live(now.accumulation_s - before.accumulation_s, now.slow - before.slow, now.fast - before.fast)
    return 1 - live / (now.real_s - before.real_s)


def _seconds(limit: float | None) -> str:
    if limit is None or limit > MAX_PRESET_S:
        return "OFF"
    return f"{math.ceil(round(limit * 100, 4)) / 100:.2f}"
