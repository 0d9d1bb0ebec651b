"""The adapter for colossus."""
