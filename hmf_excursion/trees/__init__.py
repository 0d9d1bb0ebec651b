"""Merger trees from the fitted branching rate, and their files."""
