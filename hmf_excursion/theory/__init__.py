"""Spectra, windows, walks and crossings. Nothing here knows of masses, redshifts or hosts."""
