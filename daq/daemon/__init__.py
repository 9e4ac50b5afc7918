"""The daemon: devices, store, analysis and broker, joined so that none holds up another."""
