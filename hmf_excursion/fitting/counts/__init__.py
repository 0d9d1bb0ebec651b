"""The fit of the counts, the bias and their uncertainty."""
