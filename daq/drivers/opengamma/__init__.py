"""Open Gamma Detector, firmware 4.3."""
