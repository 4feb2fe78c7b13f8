"""Adaptive filters at gap 1e-4, and denoising."""

from bench.filtering import denoising, estimators

CASES = estimators.CASES | denoising.CASES
