"""Progenitors, formation times and histories."""
