"""Norm minimisation under a residual bound, and its penalised twin."""
