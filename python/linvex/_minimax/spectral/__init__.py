"""Designs in a basis that diagonalises A, B and the set: nothing of size n by n is formed."""
