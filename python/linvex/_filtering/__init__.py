"""Adaptive convolution-type denoising."""
