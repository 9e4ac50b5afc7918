"""The `peakwatch` command."""
