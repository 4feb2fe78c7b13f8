"""Prox and conditional-gradient splitting, and low-rank Hankel approximation."""
