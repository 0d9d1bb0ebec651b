"""A simulation's catalogue of haloes, for ``compare``: its options, its counts and the report."""
