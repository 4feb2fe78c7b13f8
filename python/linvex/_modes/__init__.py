"""Damped exponentials, fitted by least squares with an order that the data choose."""
