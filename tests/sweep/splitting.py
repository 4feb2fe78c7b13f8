"""Random calls of `hankel_approx` and `proxcg`."""

from types import SimpleNamespace

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import linvex as lx
from linvex.methods import Admm, ProxCg
from linvex.prox import Ball, Box, PowerLoss
from tests.support import gaussian
from tests.sweep import signals
from tests.sweep.signals import any_scale, decades, disguised, inner, length, pick, wide
from tests.sweep.trial import Trial


def draw(rng):
    return draw_hankel(rng) if rng.random() < 0.75 else draw_proxcg(rng)


def conjugate(p):
    return np.inf if p == 1 else 1 if p == np.inf else p / (p - 1)


def positions(shape, rows):
    """The index into x.ravel() of every entry of H(x)."""
    n, outputs, inputs = (*shape, 1, 1)[:3]
    blocks = np.arange(n * outputs * inputs).reshape(n, outputs, inputs)
    blocks = blocks[np.add.outer(np.arange(rows), np.arange(n + 1 - rows))]
    return blocks.transpose(0, 2, 1, 3).reshape(rows * outputs, -1)


def witness_matrix(dual, places):
    if isinstance(dual, np.ndarray):
        return wide(dual)
    return wide(dual.sequence).ravel()[places] + wide(dual.left) @ wide(dual.right).conj().T


def judge_hankel(result, y, a, places, p, tol):
    """`y` and the weights `a` are flat, and 0 where a sample is missing."""
    x = wide(result.x).ravel()
    assert signals.singular_values(x[places]).sum() <= result.radius * (1 + 1e-12)
    cost = length(a * (x - y), p)
    assert abs(result.objective - cost) <= 1e-9 * cost + 1e-20 * length(a * y, p)
    if result.lower_bound > 0:
        M, z = witness_matrix(result.dual, places), np.zeros(y.size, x.dtype)
        np.add.at(z, places, M)
        # Rounding leaves a little of z at missing samples; that part of M is taken out.
        M = M - (np.where(a > 0, 0, z) / np.bincount(places.ravel()))[places]
        value = inner(z, y) - result.radius * signals.singular_values(M)[0]
        bound = value / length(z[a > 0] / a[a > 0], conjugate(p))
        assert result.lower_bound <= bound * (1 + 1e-12)
    return signals.check_status(result, tol)


def draw_weights(rng, shape, places, p):
    """The argument, the flat weights that it stands for, and whether their scale is extreme."""
    kind = pick(rng, "antidiagonal", "antidiagonal", "uniform", "given")
    if kind != "given":
        return kind, wide(np.bincount(places.ravel())) ** ((kind != "uniform") / p), False
    scale, extreme = any_scale(rng)
    weights = scale * 10 ** rng.uniform(-pick(rng, 1, 1, 4), 0, shape)
    return weights, wide(weights).ravel(), extreme


def draw_hankel(rng):
    shape = pick(
        rng, *[(int(rng.integers(1, 26)),)] * 3, (int(rng.integers(1, 9)), 2, pick(rng, 1, 2))
    )
    noise, (scale, extreme), p = decades(rng, -6, 0.5), any_scale(rng), pick(rng, 1, 2, 2)
    y, plain = signals.modes(rng, shape, rng.random() < 0.3, noise), rng.random() < 0.9
    given, y = disguised(rng, scale * (y if plain else signals.degenerate(rng, y)), extreme)
    rows = int(rng.integers(1, shape[0] + 1)) if rng.random() < 0.3 else (shape[0] + 1) // 2
    places, options = positions(shape, rows), {"p": p, "rows": rows}
    options["weights"], a, extreme_weights = draw_weights(rng, shape, places, p)
    observed = np.ones(shape, bool)
    if rng.random() < 0.3:
        observed = options["observed"] = rng.random(shape) < 0.8
        observed.flat[0] = True
        given = np.where(observed, given, np.nan)
    kind = pick(rng, "order", "order", "share", "share", "nearly all", "any")
    nuclear, share = signals.singular_values(wide(y).ravel()[places]).sum(), None
    if kind == "order":
        options["order"] = int(rng.integers(1, min(*places.shape, 6) + 1))
    elif kind == "any" and extreme:
        options["radius"] = decades(rng, -300, 300)
    else:
        share = 1 - decades(rng, -12, -1) if kind == "nearly all" else decades(rng, -2, 0.05)
        options["radius"] = float(share * nuclear)
    if rng.random() < 0.2:
        options["tol"] = decades(rng, -9, -1)
    if rng.random() < 0.25:
        options["method"] = pick(
            rng, Admm(False), Admm(False), ProxCg(multiplier=rng.random() < 0.5)
        )
    hopeless = share is not None and abs(1 - share) < 1e-6
    tight = options.get("tol", 1) < 1e-4
    if "method" in options or hopeless or tight or extreme or rng.random() < 0.05:
        options["max_iter"] = pick(rng, 0, 1, 10, 100, 100)

    def judge(result):
        assert (result.x.shape, result.x.dtype) == (y.shape, y.dtype)
        assert result.radius == options.get("radius", result.radius)
        if kind == "order" and observed.all():
            leading = signals.singular_values(wide(y).ravel()[places])[: options["order"]].sum()
            assert abs(result.radius - leading) <= 1e-6 * leading
        seen, tol = observed.ravel(), options.get("tol", 1e-4)
        return judge_hankel(result, wide(y).ravel() * seen, a * seen, places, p, tol)

    shown = {name: "..." if np.ndim(value) else value for name, value in options.items()}
    return Trial(
        "hankel_approx",
        f"{shape} {y.dtype} of size {scale:.1e}, noise {noise:.1e}, share {share}, {shown}",
        lambda: lx.hankel_approx(given, **options),
        judge,
        well_posed="max_iter" not in options,
        extreme=extreme or extreme_weights,
    )


def draw_box(rng, n, size, weight):
    lower, upper = size * np.sort(rng.uniform(-1, 1, (2, n)), axis=0)
    corners = wide([lower, upper, np.clip(0, lower, upper)])
    return SimpleNamespace(
        term=Box(lower, upper, weight=weight),
        value=lambda x: weight * length(x, 1),
        holds=lambda x: np.all((lower - 1e-12 * size <= x) & (x <= upper + 1e-12 * size)),
        least=lambda v: (v * corners + weight * np.abs(corners)).min(axis=0).sum(),
        inside=rng.uniform(lower, upper),
    )


def draw_ball(rng, n, size, weight, is_complex):
    p, centre = pick(rng, 1, 1.5, 2, np.inf), size * gaussian(rng, n, is_complex)
    offset = gaussian(rng, n, is_complex)
    return SimpleNamespace(
        term=Ball(p, size, centre=centre, weight=weight),
        value=lambda x: weight * length(x - centre, p),
        holds=lambda x: length(x - centre, p) <= size * (1 + 1e-9),
        least=lambda v: inner(v, centre) - size * max(length(v, conjugate(p)) - weight, 0),
        inside=centre + size * rng.random() * offset / np.linalg.norm(offset, p),
    )


def own_box(box, with_oracle):
    """A `Box` as a caller would write it."""
    lower, upper, weight = box.lower, box.upper, box.weight
    term = SimpleNamespace(
        value=lambda x: weight * np.abs(x).sum(),
        prox=lambda v, t: (v - v.clip(-t * weight, t * weight)).clip(lower, upper),
        diameter=np.linalg.norm(upper - lower),
    )
    if with_oracle:
        rest = np.clip(0, lower, upper)
        term.oracle = lambda v: np.where(v > weight, lower, np.where(v < -weight, upper, rest))
    return term


def draw_side(rng, name, rows, is_complex, size, price, gain, own):
    """Points are of this `size`, slopes about `price`, and the matrix about `gain`."""
    n, weight = pick(rng, rows, int(rng.integers(1, 7))), price * pick(rng, 0, 1, 1)
    if is_complex or rng.random() < 0.5:
        side = draw_ball(rng, n, size, weight, is_complex)
    else:
        side = draw_box(rng, n, size, weight)
        if own:
            side.term = own_box(side.term, name == "g" or rng.random() < 0.5)
    side.smooth = None
    if not is_complex and rng.random() < 0.4:
        power = pick(rng, 1.5, 2, 2)
        steepness = float(np.clip(price / wide(size) ** (power - 1), 1e-300, 1e300))
        side.smooth = PowerLoss(size * gaussian(rng, n), power=power, weight=steepness)
        side.term = side.smooth, side.term
    side.matrix = gain * gaussian(rng, (rows, n), is_complex)
    side.given = pick(rng, np.asarray, np.ndarray.tolist, scipy.sparse.csr_array)(side.matrix)
    if own:
        side.given = aslinearoperator(side.matrix)
    elif n == rows and rng.random() < 0.3:
        side.matrix, side.given = gain * np.eye(n), gain
    return side


def side_cost(side, x):
    if side.smooth is None:
        return side.value(x)
    loss = side.smooth
    return (
        side.value(x) + loss.weight * length(x - loss.centre, loss.power) ** loss.power / loss.power
    )


def judge_proxcg(result, sides, c, tol):
    points, omega = (wide(result.x), wide(result.y)), wide(result.dual)
    assert all(side.holds(x) for side, x in zip(sides, points, strict=True))
    cost = sum(map(side_cost, sides, points))
    assert abs(result.objective - cost) <= 1e-9 * cost + 1e-307
    images = [wide(side.matrix) @ x for side, x in zip(sides, points, strict=True)]
    residual, size = length(sum(images) - c), max(map(length, [*images, c]))
    assert abs(result.residual_norm - residual) <= 1e-12 * size + 1e-320
    assert not result.feasible or residual <= 1.001e-9 * size
    assert result.feasible or result.gap == np.inf

    # The dual function at the multiplier: exact without a smooth term, and else from above.
    dual_value = -inner(omega, c)
    for side, x in zip(sides, points, strict=True):
        slope = wide(side.matrix).conj().T @ omega
        at_points = (side_cost(side, u) + inner(slope, u) for u in (x, wide(side.inside)))
        dual_value += side.least(slope) if side.smooth is None else min(at_points)
    assert result.lower_bound <= dual_value + 1e-12 * abs(dual_value)
    if result.status == "optimal":
        assert result.feasible and result.gap <= tol
        assert cost - result.lower_bound <= 1.001 * tol * cost
    assert result.status != "stopped" or residual <= 1.001 * tol * size
    return result.status


def draw_proxcg(rng):
    rows, is_complex, extreme = int(rng.integers(1, 6)), rng.random() < 0.2, rng.random() < 0.15
    size, price, gain = (decades(rng, -3, 3) for _ in range(3))
    if extreme:
        size, price, gain = (pick(rng, 1.0, decades(rng, -300, 300)) for _ in range(3))
    own = not extreme and rng.random() < 0.2
    sides = [draw_side(rng, name, rows, is_complex, size, price, gain, own) for name in "fg"]
    reached = sum(wide(side.matrix) @ side.inside for side in sides)
    fits = 1e-300 < length(reached) < 1e300 and rng.random() < 0.9
    c = (reached if fits else np.zeros(rows)).astype(complex if is_complex else float)
    options = {"tol": decades(rng, -4, -1), "max_iter": pick(rng, 0, 1, 30, 100 if own else 2000)}
    if rng.random() < 0.3:
        options["method"] = ProxCg(beta=decades(rng, -1, 1), multiplier=rng.random() < 0.5)
    start = {"x0": sides[0].inside} if rng.random() < 0.3 else {}
    f, g = sides
    return Trial(
        "proxcg",
        f"{rows} rows, size {size:.1e}, price {price:.1e}, gain {gain:.1e}, own {own}, {options}",
        lambda: lx.proxcg(f.term, g.term, f.given, g.given, c, **start, **options),
        lambda result: judge_proxcg(result, sides, c, options["tol"]),
        well_posed=False,  # its errors fall only as one over the square root of the iterations
        extreme=extreme,
    )
