"""Scores against simulations, beside those of published formulas."""
