"""Remake the theory curves of every figure in Delos (2024), and test its claims."""
