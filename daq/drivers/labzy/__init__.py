"""labZY nanoMCA."""
