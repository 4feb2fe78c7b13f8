"""Signals that the tests of `denoise` share."""

import numpy as np

T = np.arange(1200)
TONES = np.sin(0.07 * T) + 0.6 * np.sin(0.43 * T + 2)
SLOW = 3 * np.sin(0.008 * T)


def rms(error):
    return np.sqrt(np.mean(np.abs(error) ** 2))
