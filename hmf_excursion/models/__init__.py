"""The two models, the theory and the calibrated one, and the options that choose between them."""
