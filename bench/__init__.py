"""Benchmarks of linvex against its peers: ``python -m bench [family ...] [--quick]``."""

from linvex import *  # noqa: F403 (no row of time or memory should count a family's import)
