"""Photographs and noise for the tests of `denoise_image`."""

import numpy as np
import skimage.data

import linvex as lx

GREY = skimage.data.camera()[40:360:2, 100:420:2].astype(float)
RGB = skimage.data.astronaut()[:256:2, 96:352:2].astype(float)


def white(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def noisy(clean, sigma=15):
    return clean + sigma * white(clean.shape)


def rms(error, axis=None):
    return np.sqrt(np.mean(np.abs(error) ** 2, axis=axis))


def denoised(image, sigma=None, **options):
    axis = -1 if np.ndim(image) == 3 else None
    return lx.denoise_image(image, sigma, channel_axis=axis, **options)
