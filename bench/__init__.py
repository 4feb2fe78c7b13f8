"""Benchmarks of linvex against its peers: ``python -m bench [family ...] [--quick]``."""
