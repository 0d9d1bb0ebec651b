"""Haloes inside a region of given overdensity."""
