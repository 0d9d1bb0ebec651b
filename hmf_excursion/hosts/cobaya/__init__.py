"""The adapter for Cobaya."""
