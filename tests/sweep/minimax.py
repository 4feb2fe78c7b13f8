"""Designs, recoveries and `ctl`. Problems are drawn at unit scale, and judged there."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator

import linvex as lx
from linvex.methods import Ctl
from tests.sweep.trial import Trial

LONG = np.longdouble
SETS = ["ball", "box", "lp", "diagonal", "low rank", "dense", "sum", "intersection"]
SHAPES = ["square", "wide", "tall", "deficient", "conditioned", "sampling", "zero"]
TARGETS = ["identity", "identity", "A", "row space", "general", "diagonal"]


def draw(rng):
    return rng.choice([draw_design, draw_recovery, draw_ctl], p=[0.5, 0.12, 0.38])(rng)


def pick(rng, options):
    return options[rng.integers(len(options))]


def lp(values, p):
    top = np.abs(values).max()
    return top * norm(np.asarray(values / top, float), p) if top > 0 else top


class Set(NamedTuple):
    """An ellitope as a list of (factors, p) that are intersected."""

    kind: str
    parts: list

    @property
    def factors(self):
        return [factor for factors, _ in self.parts for factor in factors]

    def build(self, scale=1.0):
        n = self.factors[0].shape[1]
        if scale == 1 and self.kind in ("ball", "box"):
            return lx.Ellitope.lp_ball(n, 2 if self.kind == "ball" else np.inf)
        sets = []
        for factors, p in self.parts:
            with np.errstate(all="ignore"):
                forms = [(f / scale).T @ (f / scale) for f in factors]
            if self.kind == "low rank" or not 1e-150 < scale < 1e150:
                sets.append(lx.Ellitope.from_factors([f / scale for f in factors], p))
            elif self.kind == "diagonal":
                sets.append(lx.Ellitope.from_diagonals([form.diagonal() for form in forms], p))
            else:
                sets.append(lx.Ellitope(forms, p))
        return sets[0] if len(sets) == 1 else sets[0] & sets[1]

    def mix(self, multipliers):
        return sum(m * f.T @ f for m, f in zip(multipliers, self.factors, strict=True))

    def support(self, multipliers):
        ends = np.cumsum([len(factors) for factors, _ in self.parts])[:-1]
        return sum(
            lp(part, 1 if p == np.inf else np.inf if p == 1 else p / (p - 1))
            for part, (_, p) in zip(np.split(multipliers, ends), self.parts, strict=True)
        )

    def gauge(self, x):
        return max(lp(np.array([lp(f @ x, 2) for f in fs]), 2 * p) for fs, p in self.parts)


def draw_set(rng, n, kind):
    units, squares = [*np.eye(n)[:, None]], [*(rng.standard_normal((3, n + 1, n)))]
    rows = rng.random((rng.integers(1, 5), n)) + 0.01
    parts = {
        "ball": [([np.eye(n)], np.inf)],
        "box": [(units, np.inf)],
        "lp": [(units, pick(rng, [1.5, 2, 5]))],
        "diagonal": [([*map(np.diag, rows)], pick(rng, [1.5, np.inf]))],
        "low rank": [([*rng.standard_normal((n, 2, n))], np.inf)],
        "dense": [(squares, pick(rng, [2, np.inf]))],
        "sum": [(squares, 1)],
        "intersection": [(squares[:2], np.inf), (units, 2)],
    }
    return Set(kind, parts[kind])


def draw_sensing(rng, n, shape):
    m = {"square": n, "wide": max(n // 2, 1), "tall": 2 * n}.get(shape, rng.integers(1, 2 * n + 1))
    A, k = rng.standard_normal((m, n)), min(m, n)
    if shape == "sampling":
        return np.eye(n)[rng.integers(n, size=m)]
    left, values, right = np.linalg.svd(A, full_matrices=False)
    if shape == "deficient":
        return left * (values * (np.arange(k) < (k + 1) // 2)) @ right
    return left * np.logspace(0, -4, k) @ right if shape == "conditioned" else A * (shape != "zero")


def draw_target(rng, A, target):
    (m, n), size = A.shape, rng.integers(1, 6)
    return {
        "identity": np.eye(n),
        "A": A,
        "row space": rng.standard_normal((size, m)) @ A,
        "general": rng.standard_normal((size, n)),
        "diagonal": np.diag(rng.random(n) * (rng.random(n) < 0.8)),
    }[target]


def in_any_form(rng, matrix):
    """The same numbers, as a caller might hold them."""
    forms = [np.asarray, np.asfortranarray, np.ndarray.tolist, scipy.sparse.csr_array]
    forms.append(lambda a: np.repeat(a, 2, axis=1)[:, ::2])
    forms.append(lambda a: LinearOperator(a.shape, a.dot, a.T.dot, dtype=float))
    return pick(rng, forms)(matrix)


def draw_scales(rng, count):
    """Powers of two, which lose no digits; in a tenth of the draws, from 1e-300 to 1e300."""
    if rng.random() > 0.1:
        return False, [2.0 ** int(k) for k in rng.integers(-9, 10, count) * rng.integers(2)]
    widest = pick(rng, [100, 300, 900]) * (rng.random(count) < 0.6)
    return True, [2.0 ** int(k) for k in np.round(widest * rng.uniform(-1.1, 1.1, count))]


class Problem(NamedTuple):
    A: np.ndarray
    B: np.ndarray
    signals: Set
    loss: Set
    sigma: float
    epsilon: float | None  # None for the linear estimate
    optimum: float | None = None  # where a closed form gives it

    @property
    def noise(self):
        union = 2 * math.log(2 * len(self.A) / self.epsilon) if self.epsilon else 1
        return self.sigma * math.sqrt(union)

    @property
    def share(self):
        return 1 if self.epsilon else 0.5


def separable(rng, n, sigma, epsilon):
    """A rotated box, observed along some of its axes. Its optimum is a sum over the axes."""
    gains, widths = 10 ** rng.uniform(-2, 1, (2, n))
    axes, m = np.linalg.qr(rng.standard_normal((n, n)))[0], rng.integers(1, n + 1)
    A = np.linalg.qr(rng.standard_normal((m, m)))[0] * gains[:m] @ axes[:m]
    signals = Set("low rank", [([*(axes / widths[:, None])[:, None]], np.inf)])
    problem = Problem(A, np.eye(n), signals, draw_set(rng, n, "ball"), sigma, epsilon)
    errors = np.r_[np.minimum(problem.noise / gains, widths)[:m], widths[m:]]
    return problem._replace(optimum=2 * problem.share * norm(errors))


def draw_problem(rng, sigma, epsilon):
    n = rng.integers(1, 8)
    if rng.random() < 0.15:
        return separable(rng, n, sigma, epsilon), f"separable n={n}"
    shape, target = pick(rng, SHAPES[:-1] * 4 + SHAPES), pick(rng, TARGETS)
    A = draw_sensing(rng, n, shape)
    if rng.random() < 0.1:
        A = A.astype(np.float32).astype(float)
    B = draw_target(rng, A, target)
    signals = draw_set(rng, n, pick(rng, SETS))
    loss = draw_set(rng, len(B), pick(rng, ["ball", "ball", "box", pick(rng, SETS)]))
    details = f"{shape} {A.shape}, B={target}, signals={signals.kind}, loss={loss.kind}"
    return Problem(A, B, signals, loss, sigma, epsilon), details


def design(rng, problem, scales, **options):
    """A call that designs for A, B and x in other units."""
    a, b, x = scales
    with np.errstate(all="ignore"):
        A, B, sigma = problem.A * a, problem.B * b, problem.sigma * a * x
    sizes = np.abs(np.r_[A[problem.A != 0], B[problem.B != 0], sigma])
    if not 1e-305 < sizes.min() <= sizes.max() < 1e305:
        return None
    if not np.array_equal(B, np.eye(A.shape[1])):
        options["B"] = in_any_form(rng, B)
    if problem.epsilon:
        options["epsilon"] = problem.epsilon
    A, function = in_any_form(rng, A), lx.design_polyhedral if problem.epsilon else lx.design_linear

    def call():
        loss = {"ball": "l2", "box": "l1"}.get(problem.loss.kind) or problem.loss.build()
        return function(A, problem.signals.build(x), sigma, loss=loss, **options)

    return call


def draw_design(rng):
    exponent = pick(rng, [rng.uniform(-6, 2)] * 3 + [rng.uniform(-14, -6), rng.uniform(-57, -14)])
    problem, details = draw_problem(rng, 10**exponent, pick(rng, [None, None, 0.05, 1e-6]))
    extreme, scales = draw_scales(rng, 3)
    options = {"tol": pick(rng, [1e-2, 1e-4, 1e-4, 1e-4, 1e-6])}
    options |= pick(rng, [{}] * 16 + [{"method": "newton"}, {"max_iter": int(rng.integers(6))}])
    if rng.random() < 0.05:
        options |= {"method": pick(rng, ["ctl", Ctl(3, 5, "l1l2")]), "tol": 0.05}
    call = design(rng, problem, scales, **options)
    if call is None:
        return draw_design(rng)

    def solve():
        estimator = call()
        return estimator, estimator.certificate

    def judge(answer):
        judge_design(problem, scales, *answer, options["tol"])
        return answer[0].status

    kind = "design_polyhedral" if problem.epsilon else "design_linear"
    details += f", sigma={problem.sigma:.1e}, scales={np.log10(scales).round()}, {options}"
    # Rounding in the contrast may outweigh a smaller sigma.
    refusable = extreme or problem.sigma < 1e-9
    return Trial(kind, details, solve, judge, "max_iter" not in options, refusable)


def judge_design(problem, scales, estimator, certificate, tol):
    A, B, signals, loss = problem[:4]
    a, b, x = map(LONG, scales)
    risk, lower = float(estimator.risk_bound / (b * x)), float(estimator.lower_bound / (b * x))
    lam, mu = (np.asarray(part / (b * x), float) for part in certificate[:2])
    Theta = np.asarray(certificate.Theta * (a * a * x / b), float)
    assert 0 <= lower <= risk < np.inf
    assert (estimator.status == "optimal") == (risk - lower <= tol * risk)
    assert min(lam.min(), mu.min(), np.linalg.eigvalsh(Theta)[0] + 1e-13 * np.trace(Theta)) >= 0
    cost = loss.support(lam) + signals.support(mu) + problem.noise**2 * np.trace(Theta)
    assert abs(problem.share * cost - risk) <= 1e-10 * risk
    if not B.any():
        assert risk == 0
        return

    matrix = np.block([[loss.mix(lam), B], [B.T, signals.mix(mu) + A.T @ Theta @ A]])
    terms = np.r_[np.zeros(len(B)), (np.abs(A.T) @ np.abs(Theta) @ np.abs(A)).diagonal()]
    sizes = np.sqrt(matrix.diagonal().clip(0) + terms)
    assert np.linalg.eigvalsh(matrix / sizes / sizes[:, None])[0] >= -1e-12

    if problem.epsilon:
        judge_polyhedral(problem, estimator.contrast * (a * x), lam, risk)
    else:
        judge_linear(problem, estimator.contrast * (a / b), lam, mu, risk)
    assert lower <= (1 + 1e-9) * feasible_value(problem)
    if problem.optimum is not None:
        assert lower * (1 - 1e-10) <= problem.optimum <= risk * (1 + 1e-10)


def whitener(matrix):
    return np.linalg.inv(np.linalg.cholesky(matrix))


def judge_linear(problem, H, lam, mu, risk):
    """At the signals of most bias, the mean square of a bound on the error is within the risk."""
    A, B, signals, loss = problem[:4]
    weigh = whitener(loss.mix(lam)) * math.sqrt(loss.support(lam))
    missed = weigh @ np.asarray(B - H.T @ A, float)
    spread = problem.sigma * norm(weigh @ np.asarray(H.T, float))
    for multipliers in (mu, np.ones(mu.size)):
        inverse = whitener(signals.mix(multipliers + 1e-12 * multipliers.max())).T
        worst = inverse @ np.linalg.svd(missed @ inverse)[2][0]
        for x in (worst, np.sign(worst)):
            assert math.hypot(norm(missed @ x) / signals.gauge(x), spread) <= risk * (1 + 1e-9)


def judge_polyhedral(problem, H, lam, risk):
    """Two signals that the contrast cannot tell apart differ in B x by at most the risk."""
    A, B, signals, loss = problem[:4]
    assert problem.noise * norm(np.asarray(H, float), axis=0).max() <= 1 + 1e-12
    weigh = whitener(loss.mix(lam)) * math.sqrt(loss.support(lam))
    D = H.T @ A
    stacked = np.vstack([np.asarray(D, float), *signals.factors])
    _, values, axes = np.linalg.svd(stacked, full_matrices=False)
    inverse = axes.T / np.maximum(values, 1e-16 * values[0])
    for h in (inverse @ np.linalg.svd(weigh @ B @ inverse)[2].T).T.astype(LONG):
        rounding = 8 * np.finfo(LONG).eps * np.abs(H.T) @ np.abs(A) @ np.abs(h)
        size = max((np.abs(D @ h) + rounding).max(), signals.gauge(h))
        assert 2 * lp(weigh @ (B @ h), 2) / size <= risk * (1 + 1e-6)


def feasible_value(problem):
    """The cost of equal multipliers with the best Theta of a few multiples of the identity."""
    A, B, signals, loss = problem[:4]
    lam, mu = np.ones(len(loss.factors)), np.ones(len(signals.factors))
    gain, values = whitener(loss.mix(lam)) @ B, []
    for weight in (0, 1, 1e2, 1e4):
        shortage = norm(gain @ whitener(signals.mix(mu) + weight * A.T @ A).T, 2)
        spent = signals.support(mu) + problem.noise**2 * weight * len(A)
        values.append(shortage * math.sqrt(loss.support(lam) * spent))
    return 2 * problem.share * min(values)


def draw_recovery(rng):
    exponent = pick(rng, [rng.uniform(-6, 1)] * 3 + [rng.uniform(-20, -6)])
    problem, details = draw_problem(rng, 10**exponent, 0.05)
    A, B, signals = problem[:3]
    extreme, (a, b, x) = draw_scales(rng, 3)
    call = design(rng, problem, (a, b, x), tol=1e-2)
    truths = rng.standard_normal((rng.integers(1, 5), A.shape[1]))
    radii = rng.choice([0, 0.5, 0.9, 1, 3, 1e3], len(truths), p=[0.05, 0.3, 0.3, 0.2, 0.1, 0.05])
    truths *= (radii / [signals.gauge(truth) for truth in truths])[:, None]
    observations = truths @ A.T + problem.sigma * rng.standard_normal((len(truths), len(A)))
    if call is None or not 1e-290 < a * x < 1e290:
        return draw_recovery(rng)

    def solve():
        estimator = call()
        return estimator, estimator.recover(observations * (a * x), n_threads=1)

    def judge(answer):
        estimator, found = answer
        H, signal = estimator.contrast * LONG(a * x), found.signal / LONG(x)

        def residuals(points):
            return np.abs((observations - points @ A.T.astype(LONG)) @ H).max(axis=1)

        blur = 1e-14 * ((np.abs(observations) + np.abs(signal @ A.T)) @ np.abs(H)).max(axis=1)
        blur += 1e-9
        assert max(map(signals.gauge, signal)) <= 1 + 1e-9
        assert np.abs(found.x / LONG(b) / x - signal @ B.T).max() <= 1e-12 * (1 + norm(signal))
        assert (np.abs(found.residual_norm - residuals(signal)) <= blur).all()
        assert (found.lower_bound <= residuals(signal) + 1e-9).all()
        assert (found.lower_bound <= residuals(truths / np.maximum(radii, 1)[:, None])).all()
        assert np.array_equal(found.flagged, found.lower_bound > 1)
        assert (found.status == "infeasible") == found.flagged.any()
        if found.status == "optimal":
            assert found.residual_norm.max() <= 1 / (1 - 1e-3)
            assert residuals(signal).max() <= 1.25
        return found.status

    details += f", sigma={problem.sigma:.1e}, radii={radii}, scales={np.log10([a, b, x]).round()}"
    return Trial("recover", details, solve, judge, exponent >= -6, extreme or exponent < -9)


def draw_function(rng, n):
    """An oracle at unit scale, which returns hinges if it is of that kind."""
    kind, m = pick(rng, ["l1", "linf", "squares", "softmax", "hinges"]), rng.integers(1, 2 * n + 1)
    A, b = draw_sensing(rng, n, pick(rng, SHAPES[:-1]))[:m], rng.standard_normal(2 * n)
    b, constant = b[: len(A)], pick(rng, [1, 1e-2, 100, -100])

    def oracle(z):
        r = A @ z - b
        if kind == "hinges":
            return np.maximum(r, 0).sum() + constant, np.zeros(n), r, A
        if kind == "softmax":
            total = np.logaddexp.reduce(np.r_[r, 0])
            return total + constant, np.exp(r - total) @ A
        if kind == "squares":
            return r @ r + constant, 2 * r @ A
        signs = np.sign(r) * (kind == "l1" or np.arange(len(r)) == np.abs(r).argmax())
        return signs @ r + constant, signs @ A

    return kind, oracle


def draw_ctl(rng):
    n, name = int(rng.integers(1, 7)), pick(rng, ["box", "simplex", "ball"])
    kind, unit_oracle = draw_function(rng, n)
    extreme, (height, width) = draw_scales(rng, 2)
    offset = pick(rng, [0, 0, 0, 0, 1e4, 1e9]) * rng.standard_normal(n)
    if name == "simplex":
        width, offset = 1.0, np.zeros(n)
    if not (1e-300 < height / width < 1e300 and width < 1e295):
        return draw_ctl(rng)
    low = offset + rng.standard_normal(n)
    high, radius = low + 3 * rng.random(n) * (rng.random(n) < 0.9), 3 * rng.random()
    domain = {
        "box": (low * width, high * width),
        "simplex": n,
        "ball": (low * width, radius * width),
    }
    options = {name: domain[name], "tol": pick(rng, [1e-2, 1e-4, 1e-4, 1e-6])}
    options |= pick(rng, [{}] * 6 + [{"method": "ctl"}, {"x0": rng.standard_normal(n) * width}])
    options |= pick(rng, [{}] * 19 + [{"max_iter": int(rng.integers(1, 6))}])
    directions = rng.standard_normal((20, n))
    points = {
        "box": low + (high - low) * (0.5 + directions).clip(0, 1),
        "simplex": directions**4 / (directions**4).sum(axis=1, keepdims=True),
        "ball": low + radius * directions / norm(directions, axis=1, keepdims=True),
    }[name]

    def oracle(x):
        answer = unit_oracle(x / width - offset)
        return [part * (height / width if i % 2 else height) for i, part in enumerate(answer)]

    def judge(result):
        x, cost, lower = result.x / width, result.objective / height, result.lower_bound / height
        slope, constant = result.dual[:-1] * (LONG(width) / height), result.dual[-1] / LONG(height)
        blur = 1e-12 * (1 + abs(cost)) + 2e-15 * np.abs(slope) @ (np.abs(offset) + 1)
        if name == "box":
            assert ((low <= x) & (x <= high)).all()
            least = np.minimum(slope * low, slope * high).sum()
        elif name == "ball":
            assert norm(x - low) <= radius + 1e-15 * (norm(low) + 3)
            least = slope @ low - radius * lp(slope, 2)
        else:
            assert x.min() >= 0 and abs(x.sum() - 1) <= 1e-14
            least = slope.min()
        assert result.objective == oracle(result.x)[0]
        assert lower <= min(least + constant + blur, cost)
        for point in (x, *points):
            assert slope @ point + constant <= unit_oracle(point - offset)[0] + blur
        assert (result.status == "optimal") == (cost - lower <= options["tol"] * abs(cost))
        return result.status

    shown = {key: options[key] for key in ("tol", "method", "max_iter") if key in options}
    details = f"{kind} on a {name} of {n} at {np.abs(offset).max():.0e}, {shown}, "
    details += f"scales={np.log10([height, width]).round()}"
    # At an offset of 1e9 the points of double precision are 1e-7 apart.
    well_posed = "max_iter" not in options and np.abs(offset).max() < 1e6
    return Trial("ctl", details, lambda: lx.ctl(oracle, **options), judge, well_posed, extreme)
