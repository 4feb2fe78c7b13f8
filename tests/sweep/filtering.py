"""Random calls of `fit_filter`, `denoise` and `estimate_noise`."""

import numpy as np

import linvex as lx
from linvex.methods import Fgm, MirrorProx
from tests.sweep import signals
from tests.sweep.signals import any_scale, decades, disguised, inner, length, pick, wide
from tests.sweep.trial import Trial


def draw(rng):
    return rng.choice([draw_filter, draw_denoising, draw_noise], p=[0.75, 0.2, 0.05])(rng)


def unitary_dft(m):
    turns = wide(np.outer(np.arange(m), np.arange(m)) % m) / m
    return np.exp(-8j * np.arctan(np.longdouble(1)) * turns) / np.sqrt(np.longdouble(m))


def filter_bound(A, b, v, uniform, radius, penalty, squared):
    """The table of the manual."""
    c, g = -inner(v, b), length(A.conj().T @ v, np.inf)
    size = length(v, 1) if uniform else length(v) ** 2
    if radius is not None:
        c -= radius / np.sqrt(wide(b.size)) * g
        return c / size if uniform else max(c, 0) ** 2 / (2 * size)
    if uniform:
        t = min(1 / size, 2 * penalty * c / g**2)
        return t * c - (t * g) ** 2 / (4 * penalty) if squared else c / max(size, g / penalty)
    t = min(c / size, penalty / g)
    return c**2 / (2 * size + g**2 / penalty) if squared else t * c - t**2 * size / 2


def judge_filter(result, y, fit="ls", squared=False, delay=0, tol=1e-4, **options):
    m, uniform = y.size // 2 + 1, fit == "uf"
    for name in {"radius", "penalty"} & set(options):
        assert getattr(result, name) == options[name]
    assert result.x.dtype == result.filter.dtype == y.dtype
    T, F = wide(y)[m - 1 + np.subtract.outer(np.arange(m), np.arange(m))], unitary_dft(m)
    target, output = wide(y)[m - 1 - delay :][:m], T @ wide(result.filter)
    size = length(F @ wide(result.filter), 1)
    rounding = 1e-14 * (length(y) * size * np.sqrt(m) + length(target))
    assert length(result.x - output) <= rounding + 1e-320
    assert result.radius is None or size * np.sqrt(m) <= result.radius * (1 + 1e-12)

    residual = length(F @ (output - target), np.inf if uniform else 2)
    penalty = wide(result.penalty or 0)
    cost = (residual if uniform else residual**2 / 2) + penalty * size ** (1 + squared)
    slack = rounding * (1 if uniform else residual + rounding)
    assert abs(result.residual_norm - residual) <= rounding
    assert abs(result.objective - cost) <= 1e-12 * cost + slack
    if result.lower_bound > 0:
        A, v = F @ T @ F.conj().T, wide(result.dual)
        bound = filter_bound(A, F @ target, v, uniform, result.radius, penalty, squared)
        assert result.lower_bound <= bound * (1 + 1e-12)
        assert result.status != "optimal" or cost - bound <= 1.001 * tol * cost
    return signals.check_status(result, tol)


def named_method(rng, uniform, has_radius):
    options = {"setup": pick(rng, "l1", "l2"), "early_stop": pick(rng, False, True)}
    able = ["working-set", *(["pdhg"] if uniform else ["fista", Fgm(**options)])]
    return pick(rng, *able, *[MirrorProx(**options)] * (uniform or has_radius))


def draw_filter(rng):
    n, noise, (scale, extreme) = int(rng.integers(0, 25)), decades(rng, -6, 0.5), any_scale(rng)
    y, m = signals.modes(rng, (2 * n + 1,), rng.random() < 0.4, noise), n + 1
    plain = rng.random() < 0.9
    given, y = disguised(rng, scale * (y if plain else signals.degenerate(rng, y)), extreme)
    uniform, kind = rng.random() < 0.5, pick(rng, "radius", "penalty", "sigma", "default")
    options = {"fit": "uf" if uniform else "ls", "delay": int(rng.integers(m))}
    if kind == "radius":
        options["radius"] = m * decades(rng, -1.5, 0.05)
    else:
        options["squared"] = bool(rng.random() < 0.3)
    if kind == "penalty":
        natural = wide(scale) ** (1 if uniform else 2) * np.sqrt(m) * decades(rng, -6, 1)
        options["penalty"] = float(np.clip(natural, 1e-300, 1e300))
    if kind == "sigma":
        options["sigma"] = scale * noise
    if kind != "default" and rng.random() < 0.05:
        options[kind], extreme = decades(rng, -300, 300), True
    if rng.random() < 0.2:
        options["tol"] = decades(rng, -9, -1)
    if rng.random() < 0.25:
        options["method"] = named_method(rng, uniform, kind == "radius")
    if "method" in options or extreme or not plain or rng.random() < 0.05:
        options["max_iter"] = pick(rng, 0, 1, 10, 300, 300)
    return Trial(
        "fit_filter",
        f"{y.size} {y.dtype} samples of size {scale:.1e}, noise {noise:.1e}, {options}",
        lambda: lx.fit_filter(given, **options),
        lambda result: judge_filter(result, y, **options),
        well_posed="max_iter" not in options and options.get("tol", 1) >= 1e-4,
        extreme=extreme,
    )


def draw_stack(rng):
    """Signals or textures of order 1, their `axis`, and their noise."""
    n, noise = int(rng.integers(1, 70)), decades(rng, -6, 0.5)
    shape, axis = pick(rng, ((n,), -1), ((n,), 0), ((n // 2 + 1, 2), 0), ((n // 8 + 1, 7), (0, 1)))
    return signals.modes(rng, shape, rng.random() < 0.3, noise), axis, noise


def draw_troubles(rng, n, noise):
    seen = (rng.random(n) < rng.random()) | (np.arange(n) == 0)
    options = {
        "observed": seen,
        "outliers": True,
        "noise": noise * rng.standard_normal(40).cumsum(),
    }
    options = {name: value for name, value in options.items() if rng.random() < 0.5}
    refused = "noise" in options and len(options) > 1
    return options | {"causal": not refused and rng.random() < 0.5}


def draw_denoising(rng):
    (y, axis, noise), (scale, extreme) = draw_stack(rng), any_scale(rng)
    plain = rng.random() < 0.9
    given, y = disguised(rng, scale * (y if plain else signals.degenerate(rng, y)), extreme)
    options = {"axis": axis, "n_threads": 1}
    if rng.random() < 0.5:
        options["sigma"] = (
            decades(rng, -300, 300) if extreme and rng.random() < 0.5 else scale * noise
        )
    if rng.random() < 0.25:
        options["tol"] = decades(rng, -4, -1)
    if rng.random() < 0.15:
        options["method"] = "fista"
    if "method" in options or extreme or not plain or rng.random() < 0.05:
        options["max_iter"] = pick(rng, 0, 3, 100)
    if axis != (0, 1) and rng.random() < 0.4:
        options |= draw_troubles(rng, len(y), scale * noise)

    def judge(result):
        assert (result.x.shape, result.x.dtype) == (y.shape, y.dtype)
        assert np.isfinite(result.x).all() and np.isfinite(result.sigma).all()
        assert "sigma" not in options or np.all(result.sigma == options["sigma"])
        assert result.gap >= 0 and 0 <= result.n_unconverged <= result.n_fits
        assert (result.status in ("optimal", "stopped")) == (result.n_unconverged == 0)
        assert result.status != "optimal" or result.gap <= options.get("tol", 1e-4)
        assert result.status != "stopped" or "tol" not in options
        # Keeping y has the risk n sigma^2, and the blend has the least estimated risk. The probe
        # can put a fit's degrees of freedom below 0, hence the generous factor.
        if "causal" not in options:
            assert length(wide(result.x) - y) <= 30 * np.sqrt(y.size) * np.max(wide(result.sigma))
        return result.status

    return Trial(
        "denoise",
        f"{y.shape} {y.dtype} samples of size {scale:.1e}, noise {noise:.1e}, {options}",
        lambda: lx.denoise(given, **options),
        judge,
        well_posed="max_iter" not in options,
        extreme=extreme,
    )


def draw_noise(rng):
    (y, axis, _), (scale, extreme) = draw_stack(rng), any_scale(rng)
    given, y = disguised(rng, scale * y, extreme)
    power_of_two = 2.0 ** np.round(np.log2(scale))

    def judge(levels):
        assert np.shape(levels) == (y.shape[1:] if axis == 0 else ())
        assert np.all((levels >= 0) & (levels <= 10 * np.abs(y).max()))
        at_order_one = lx.estimate_noise(y / power_of_two, axis=axis)
        assert np.allclose(levels / power_of_two, at_order_one, rtol=1e-6, atol=1e-12)
        return "optimal"

    return Trial(
        "estimate_noise",
        f"{y.shape} {y.dtype} samples of size {scale:.1e}, axis {axis}",
        lambda: lx.estimate_noise(given, axis=axis),
        judge,
        well_posed=True,
        extreme=extreme,
    )
