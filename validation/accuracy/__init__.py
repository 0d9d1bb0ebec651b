"""Numerical accuracy: each result against a second route to the same number."""
