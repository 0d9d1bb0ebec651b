"""Tables of simulation results, and the fits behind ``hmf-excursion calibrate``."""
