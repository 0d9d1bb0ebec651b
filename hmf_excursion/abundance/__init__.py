"""From a universe and a model to counts and bias, for Haloes and for every host."""
