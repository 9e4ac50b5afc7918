"""From an analysis to energies, nuclides, rates and activities, for the daemon and `analyze` alike."""
