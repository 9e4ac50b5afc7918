"""Listens to the stream, and times each line by asking for the device's uptime just after it."""

import contextlib
import re
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from daq.drivers.base import DeviceInfo, Driver, Options, Readout
from daq.drivers.errors import NoAnswer
from daq.drivers.link import Link
from daq.drivers.opengamma import codec
from daq.drivers.opengamma.codec import Button, Counters, Message, Values
from daq.drivers.opengamma.samples import Jury, Sample, events_missing

# The stream's period is about a second, and can stretch.
PERIOD_S = 1.2
# A sample left over from the last readout is too old to be this one after so long.
FRESH_S = 0.2
MAX_SAMPLES = 12


class OpenGammaOptions(Options):
    mode: Literal["spectrum", "events"] = "spectrum"


class OpenGamma(Driver):
    baud = 2_000_000
    max_poll_s = 30.0
    max_channels = codec.CHANNELS
    options_model = OpenGammaOptions
    # Those of the Raspberry Pi Pico and Pico 2 that it is built on.
    usb_ids = {(0x2E8A, 0x000A): {}, (0x2E8A, 0x000F): {}}  # noqa: RUF012
    clock_wrap_s = codec.RUNTIME_RANGE_S
    options: OpenGammaOptions

    def __init__(self, link: Link, channels: int | None, options: Options) -> None:
        super().__init__(link, channels, options)
        self.cumulative = self.options.mode == "spectrum"
        self._jury = Jury()
        self._events = np.zeros(codec.CHANNELS, np.int64)
        self._believed: Sample | None = None
        self._zero: Sample | None = None
        self._set_up = self._restarted = False
        self._odd_lines = self._doubts = 0

    async def identify(self) -> DeviceInfo:
        self.link.use(codec.Shell())
        text = await self._say("read info", codec.decode_counters)
        firmware = re.search(r"Firmware Version: ([\w.]{1,20})", text)
        counters = codec.decode_counters(text)
        self._info = DeviceInfo(
            "Open Gamma Detector",
            codec.CHANNELS,
            firmware=firmware[1] if firmware else None,
            temperature_c=counters.temperature_c if counters else None,
            junk_channels=(0,),
        )
        return self._info

    async def clear(self) -> None:
        """An empty histogram is a baseline that needs no checking, so measuring starts at once."""
        await self._prepare()
        if not self.cumulative:
            return
        before = await self._counters()
        await self._say("reset spectrum", lambda text: "reset spectrum!" in text)
        counters, now, after = await self._counters(), self.link.received, await self._counters()
        if before.runtime_s <= counters.runtime_s <= after.runtime_s:
            self._zero = self._believed = Sample(np.zeros(codec.CHANNELS, np.int64), counters, now, now)
            self._jury.dismiss()
            self._jury.add(self._zero)

    async def read(self) -> Readout:
        earlier = self._believed
        sample, self._zero = self._zero or await self._next(), None
        self._believed, self.link.received = sample, sample.received
        restarted, self._restarted = self._restarted, False
        doubts, self._doubts = self._doubts, self._jury.objections + self._odd_lines + self.link.damaged
        readout = Readout(
            sample.counts,
            real_s=sample.counters.runtime_s,
            dead_time_s=sample.counters.dead_time_s,
            rebooted=restarted,
            flags=("unchecked",) if self._doubts > doubts or not self.cumulative else (),
            info=replace(self._info, temperature_c=sample.counters.temperature_c),
        )
        return readout if self.cumulative else _batch(readout, earlier, sample)

    async def _next(self) -> Sample:
        fresh = time.monotonic() - FRESH_S
        for _ in range(MAX_SAMPLES):
            if self.link.take(Button):
                self._restart()
            if not self._set_up:
                await self._prepare()
            sample = self._jury.add(await (self._histogram() if self.cumulative else self._events_so_far()))
            if sample is None or sample.stamped < fresh:
                continue
            if self._believed is None or sample.follows(self._believed):
                return sample
            self._restart()
        raise NoAnswer("the Open Gamma Detector's histograms contradict each other: check the cable")

    def _restart(self) -> None:
        """After a reboot or a press of the button. It may be in Geiger mode now."""
        self._jury.dismiss()
        self._believed, self._set_up, self._restarted = None, False, True

    async def _histogram(self) -> Sample:
        self.link.take(Values)  # too old to be timed
        try:
            line = await self.link.receive(Values, self._whole, within_s=PERIOD_S + self.link.timeout_s)
        except NoAnswer:
            self._set_up = False  # someone may have switched the stream off
            raise
        received, counters = self.link.received, await self._counters()
        stamped = self.link.received
        # If the host or the line was held up, newer lines have come, and the uptime is theirs.
        if newer := list(filter(self._whole, self.link.take(Values))):
            line, received = newer[-1], self.link.received
        return Sample(line.values, counters, received, stamped)

    async def _events_so_far(self) -> Sample:
        received = time.monotonic() - PERIOD_S
        self._bin(self.link.take(Values))
        with contextlib.suppress(NoAnswer):  # there is no line if there were no pulses
            self._bin([await self.link.receive(Values, within_s=PERIOD_S), *self.link.take(Values)])
            received = self.link.received
        counters = await self._counters()
        return Sample(
            self._events, counters, received, self.link.received, self._odd_lines + self.link.damaged
        )

    def _whole(self, line: Values) -> bool:
        self._odd_lines += len(line.values) != codec.CHANNELS
        return len(line.values) == codec.CHANNELS

    def _bin(self, lines: list[Values]) -> None:
        for line in lines:
            if line.values.max() < codec.CHANNELS:
                self._events = self._events + np.bincount(line.values, minlength=codec.CHANNELS)
            else:
                self._odd_lines += 1

    async def _prepare(self) -> None:
        """A changed setting is written to flash, so send only those not known to be right."""
        text = await self._say("read settings", lambda text: "settings file" in text or "[!]" in text)
        found = codec.decode_settings(text)
        if found.get("geiger_mode", True):
            await self._say("set mode energy", lambda text: "energy measuring" in text)
        if found.get("enable_trng", True):  # its numbers look exactly like events
            await self._say("set trng off", lambda text: "Random Number" in text)
        # The stream is needed even to poll: without it the histogram stands still.
        if not found.get("ser_output") or found.get("print_spectrum") != self.cumulative:
            await self._say(f"set out {self.options.mode}", lambda text: "output mode" in text)
        self.link.take(Values)
        self._set_up = True

    async def _counters(self) -> Counters:
        counters = codec.decode_counters(await self._say("read info", codec.decode_counters))
        assert counters is not None
        return counters

    async def _say(self, command: str, complete: Callable[[str], object]) -> str:
        text = ""

        def ended(message: Message) -> object:
            nonlocal text
            text = text[-4096:] + message.text + "\n"
            return complete(text)

        await self.link.ask(codec.encode(command), Message, ended)
        return text


def _batch(readout: Readout, earlier: Sample | None, sample: Sample) -> Readout:
    """The events since the last readout. If any are missing, all are left out, and so is their time."""
    nothing = replace(readout, counts=np.zeros_like(sample.counts), real_s=0.0)
    if earlier is None or readout.rebooted:
        return replace(nothing, flags=(*readout.flags, "data_lost", "device_reset"))
    seconds = sample.seconds_since(earlier)
    if sample.damaged > earlier.damaged or events_missing(earlier, sample):
        return replace(nothing, flags=(*readout.flags, "data_lost"), lost_s=seconds)
    return replace(readout, counts=sample.counts - earlier.counts, real_s=seconds)
