"""Priors with operators, sums of norms, and bounds on x."""
