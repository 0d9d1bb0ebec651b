"""The adapter for CAMB."""
