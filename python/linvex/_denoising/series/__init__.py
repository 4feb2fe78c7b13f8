"""The parts of `denoise`: what the data are, how they are made ready, and the solver."""
