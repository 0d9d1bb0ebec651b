"""The linear universe: its spectrum and growth, windows on it, and their variance."""
