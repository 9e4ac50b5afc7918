"""What a detector makes of a source."""
