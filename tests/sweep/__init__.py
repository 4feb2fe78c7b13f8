"""Seeded random problems of every family, each judged by NumPy alone. Run it as `make sweep`.

A family's module has `draw(rng)`, which returns a `Trial`.
"""
