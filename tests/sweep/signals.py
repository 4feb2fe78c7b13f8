"""Random signals, in the forms and at the scales in which a caller may hold them."""

import numpy as np

from tests.support import gaussian


def pick(rng, *options):
    return options[rng.integers(len(options))]


def decades(rng, low, high):
    return float(10 ** rng.uniform(low, high))


def any_scale(rng):
    """A factor, and whether it is so extreme that it may be refused."""
    extreme = rng.random() < 0.1
    return (decades(rng, -300, 300) if extreme else decades(rng, -6, 6)), extreme


def modes(rng, shape, is_complex, noise):
    """A few damped tones along the first axis, of RMS 1, plus noise of this RMS."""
    count = rng.integers(1, 4)
    poles = np.exp(1j * rng.uniform(-np.pi, np.pi, count) - pick(rng, 0, 3) / shape[0])
    powers = poles ** np.arange(shape[0])[:, None]
    clean = np.tensordot(powers, gaussian(rng, (count, *shape[1:]), True), 1)
    clean = clean if is_complex else clean.real
    clean = clean / np.sqrt(np.mean(np.abs(clean) ** 2))
    return clean + noise * gaussian(rng, shape, is_complex) / np.sqrt(1 + is_complex)


def degenerate(rng, y):
    """The signal with ties, as a constant, as one spike, or as zeros."""
    spike = y * (np.arange(y.size) == rng.integers(y.size)).reshape(y.shape)
    return pick(rng, y.round(), y.round(), np.ones_like(y), spike, np.zeros_like(y))


def disguised(rng, y, extreme):
    """What the caller passes, and the same values as a plain array."""
    form = pick(rng, "plain", "plain", "list", "strided", "swapped", "single", "fortran")
    if form == "single" and not extreme:
        given = y.astype(np.complex64 if np.iscomplexobj(y) else np.float32)
        return given, given.astype(y.dtype)
    forms = {
        "list": y.tolist(),
        "strided": np.repeat(y, 2, axis=0)[::2],
        "swapped": y.astype(y.dtype.newbyteorder()),
        "fortran": np.asfortranarray(y),
    }
    return forms.get(form, y), y


def wide(values):
    """In extended precision, whose range holds the square of any double."""
    return np.asarray(values).astype(np.clongdouble if np.iscomplexobj(values) else np.longdouble)


def length(v, p=2):
    moduli = np.abs(wide(v)).ravel()
    return moduli.max(initial=0) if p == np.inf else (moduli**p).sum() ** (1 / np.longdouble(p))


def inner(a, b):
    return (wide(a).conj() * wide(b)).sum().real


def singular_values(matrix):
    top = np.abs(matrix).max() or 1
    scaled = matrix / top
    return top * wide(np.linalg.svd(scaled.astype(complex), compute_uv=False))


def check_status(result, tol):
    assert 0 <= result.lower_bound <= result.objective < np.inf
    gap = 1 - wide(result.lower_bound) / result.objective if result.objective else 0
    assert abs(result.gap - gap) <= 1e-12
    assert result.status != "optimal" or result.gap <= tol
    return result.status
