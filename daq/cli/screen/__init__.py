"""A daemon as a terminal shows it, from nothing but its MQTT feed."""

from daq.cli.screen.show import Caption, full_screen, show

__all__ = ["Caption", "full_screen", "show"]
