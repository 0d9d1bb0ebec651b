"""The emulator's weights: random spectra, their exact solutions, and the networks' training."""
