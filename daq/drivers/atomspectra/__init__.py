"""Atom Spectra Nano and Pro, and Gamma Spectacular GS-MAX."""
