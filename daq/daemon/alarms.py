"""One device's alarms: whoever judges a condition reports it here, as often as it likes."""

import logging
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from daq.daemon import messages
from daq.errors import PeakwatchError
from daq.store.packing import time_text

log = logging.getLogger(__name__)

# These tell of the daemon's own work, not of what it measures, and so are problems in /healthz.
FAULTS = {
    *("disk", "damage", "clock", "broker", "prefix", "publish", "discovery", "feed_gap", "feed_behind"),
    *("analysis", "live_analysis", "watch", "analysis_crashed", "backlog", "calibration", "internal"),
    *("setup", "bias", "mca_mode", "events"),
}


class Alarms:
    def __init__(self, device: str, announce: Callable[[dict[str, Any]], None]) -> None:
        self.active: dict[str, dict[str, Any]] = {}
        self.recent: deque[dict[str, Any]] = deque(maxlen=100)
        self._device = device
        self._announce = announce

    def set(
        self,
        name: str,
        active: bool,
        message: str = "",
        value: float | None = None,
        limit: float | None = None,
        quiet: bool = False,
        cause: BaseException | None = None,
    ) -> None:
        """Announce the alarm if this raises or clears it. A `quiet` one has been logged already."""
        if active == (name in self.active):
            if active and (name in FAULTS or value is not None):
                self.active[name] = {**self.active[name], "message": message, "value": value, "limit": limit}
            return
        state = "raised" if active else "cleared"
        time = time_text(datetime.now(UTC))
        event = messages.about(
            self._device, alarm=name, state=state, time=time, message=message, value=value, limit=limit
        )
        if active:
            self.active[name] = event
        else:
            del self.active[name]
        self.recent.append(event)
        if not quiet:
            level, details = logging.WARNING if active else logging.INFO, message and f": {message}"
            log.log(level, "%s: alarm %s %s%s", self._device, name, state, details, exc_info=cause)
        self._announce(event)

    def failed(self, name: str, what: str, error: Exception) -> None:
        """Only an error that nobody foresaw is logged with its traceback."""
        if isinstance(error, PeakwatchError):
            self.set(name, True, f"{what}: {error}")
        else:
            self.set(name, True, f"{what}: {error!r}", cause=error)

    def faults(self) -> dict[str, str]:
        return {name: event["message"] for name, event in self.active.items() if name in FAULTS}
