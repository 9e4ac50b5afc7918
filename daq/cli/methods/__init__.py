"""What the commands `compare`, `unmix`, `decay` and `matrix` do."""
