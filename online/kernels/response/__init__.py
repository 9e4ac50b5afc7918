"""The inner loops of the fit of a whole spectrum."""
