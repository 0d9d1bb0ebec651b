"""The adapter for CCL."""
