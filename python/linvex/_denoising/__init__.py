"""Denoisers of signals and images. They chain the solvers of the families below them."""
