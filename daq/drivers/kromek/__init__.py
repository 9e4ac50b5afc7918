"""Kromek D3S and its relatives."""
