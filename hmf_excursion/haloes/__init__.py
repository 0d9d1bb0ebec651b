"""Masses and redshifts. This layer reads the hosts' objects, but imports no host."""
