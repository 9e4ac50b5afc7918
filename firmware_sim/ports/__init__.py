"""The ports on which a simulated device can be reached."""
