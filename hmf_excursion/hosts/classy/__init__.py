"""The adapter for CLASS."""
