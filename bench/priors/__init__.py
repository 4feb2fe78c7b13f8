"""Total variation on images and signals, against pyproximal, scikit-image and PyLops."""

from bench.priors import images, sizes

CASES = images.CASES | sizes.CASES
