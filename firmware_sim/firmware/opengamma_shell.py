"""The Open Gamma Detector's line editor, settings and file commands."""

import json
from collections.abc import Callable

HINT = "Type 'help' for a list of commands.\r\n"
PROMPT = "> "
LONGEST_LINE = 1024

DEFAULTS: dict[str, bool | int] = {
    "ser_output": True,
    "geiger_mode": False,
    "print_spectrum": False,
    "meas_avg": 2,
    "enable_display": False,
    "enable_trng": False,
    "subtract_baseline": True,
    "cps_correction": True,
    "enable_ticker": False,
    "tick_rate": 20,
}

Choice = tuple[dict[str, bool], str]  # the settings that it changes, and the reply


def _switch(key: str, what: str) -> dict[str, Choice]:
    return {"on": ({key: True}, f"Enabled {what}."), "off": ({key: False}, f"Disabled {what}.")}


CHOICES: dict[str, dict[str, Choice]] = {
    "set out": {
        "spectrum": (
            {"ser_output": True, "print_spectrum": True},
            "Set serial output mode to spectrum histogram.",
        ),
        "events": ({"ser_output": True, "print_spectrum": False}, "Set serial output mode to events."),
        "off": ({"ser_output": False, "print_spectrum": False}, "Disabled serial outputs."),
    },
    "set mode": {
        "geiger": ({"geiger_mode": True}, "Enabled geiger mode."),
        "energy": ({"geiger_mode": False}, "Enabled energy measuring mode."),
    },
    "set trng": _switch("enable_trng", "True Random Number Generator output"),
    "set display": _switch("enable_display", "display output"),
    "set ticker": _switch("enable_ticker", "ticker output"),
    "set baseline": _switch("subtract_baseline", "automatic DC bias subtraction"),
    "set correction": _switch("cps_correction", "CPS correction"),
}
NUMBERS = {
    "set averaging": ("meas_avg", "measurement averaging"),
    "set tickrate": ("tick_rate", "ticker rate"),
}


def info(*lines: str) -> str:
    return "".join(f"[#] {line}\r\n" for line in lines)


def error(*lines: str) -> str:
    return "".join(f"[!] {line}\r\n" for line in lines)


def change(settings: dict[str, bool | int], name: str, argument: str) -> str:
    """Carry out a `set` command."""
    if name in NUMBERS:
        if not (argument.isdecimal() and int(argument)):
            return error(f"Invalid input '{argument}'.", "Parameter must be a number > 0.")
        key, what = NUMBERS[name]
        settings[key] = int(argument)
        return info(f"Set {what} to {int(argument)}.")
    if argument not in CHOICES[name]:
        *others, last = (f"'{word}'" for word in CHOICES[name])
        return error(f"Invalid input '{argument}'.", f"Must be {', '.join(others)} or {last}.")
    changes, reply = CHOICES[name][argument]
    settings.update(changes)
    return info(reply)


class Editor:
    """Echoes what is typed, and hands each finished line to `run`."""

    def __init__(self, run: Callable[[str], str]) -> None:
        self._run = run
        self._line = ""

    def type(self, key: str) -> str:
        if key in "\r\n":
            line, self._line = self._line.strip(), ""
            return "\r\n" + (self._run(line) if line else "") + PROMPT
        if key == "\x03":
            self._line = ""
            return "^C\r\n" + PROMPT
        if key in "\b\x7f" and self._line:
            self._line = self._line[:-1]
            return "\x1b[D \x1b[D"
        if " " <= key <= "~":
            self._line = (self._line + key)[:LONGEST_LINE]
            return key
        return ""


class Recorder:
    """Recordings to the device's own flash, as NPESv2 files."""

    def __init__(self) -> None:
        self.files: dict[str, str] = {}
        self.ends_s: float | None = None

    def start(self, argument: str, now_s: float, counts: list[int]) -> str:
        minutes, _, name = argument.partition(" ")
        if self.ends_s is not None:
            return error("Device is already recording!")
        if not (minutes.isdecimal() and 0 < int(minutes) < 2**31 and name.strip()):
            return error(f"Invalid input '{argument}'.", "Give the minutes and a file name.")
        self._name, self._started_s, self._before = f"{name.strip()}.json", now_s, counts
        self.ends_s = now_s + 60 * int(minutes)
        return info(f"Starting recording to file '{self._name}' for {int(minutes)} minutes.")

    def stop(self, now_s: float, counts: list[int]) -> str:
        if self.ends_s is None:
            return error("No recording is currently running.")
        self.ends_s = None
        gained = [(now - before) % 2**32 for now, before in zip(counts, self._before, strict=True)]
        spectrum = {
            "numberOfChannels": len(gained),
            "measurementTime": round(now_s - self._started_s),
            "spectrum": gained,
            "validPulseCount": sum(gained),
        }
        document = {"schemaVersion": "NPESv2", "data": [{"resultData": {"energySpectrum": spectrum}}]}
        self.files[self._name] = json.dumps(document, separators=(",", ":"))
        return info(f"Stopped spectrum recording to file '{self._name}'.")

    def status(self) -> str:
        if self.ends_s is None:
            return error("No recording is currently running.")
        return info("Recording Status: \tRunning...", f"Recording File: \t{self._name}")

    def file_command(self, name: str, file: str) -> str:
        if name == "read fs":
            return info(f"Used Size: \t{sum(map(len, self.files.values())) / 1000:.2f} kB")
        if name == "read dir":
            return info(*(f"{each}\t{len(text)} bytes" for each, text in self.files.items())) or info(
                "No files."
            )
        if file not in self.files:
            return error(f"Could not open file '{file}'!")
        if name == "read file":
            return self.files[file] + "\r\n"
        del self.files[file]
        return info(f"Removed file '{file}'.")
