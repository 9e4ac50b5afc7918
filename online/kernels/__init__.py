"""The compiled inner loops of the analysis. Private: use the modules of `online` that wrap them."""
