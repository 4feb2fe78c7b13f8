"""The methods of `min_norm` and `lasso`, a row each: the source of plans, errors and the manual."""

import enum
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from linvex import methods
from linvex._constrained import traits as needs
from linvex._constrained.traits import LARGEST_FACTOR, MOST_CACHED_ENTRIES, Need, Traits


class Stage(NamedTuple):
    """A C++ method, by the name under which its header registers it."""

    name: str
    options: tuple[tuple[str, float], ...] = ()
    budget: int | None = None  # of iterations


def stage(name: str, *, budget: int | None = None, **options: float) -> Stage:
    return Stage(name, tuple(options.items()), budget)


class Role(enum.Enum):
    """What ``"auto"`` does with a method that can solve the problem."""

    none = enum.auto()
    general = enum.auto()  # takes turns with the other such methods
    shortcut = enum.auto()  # runs once the first general method has had about its cost
    last_resort = enum.auto()  # interrupts the turns once they have had its cost


class Row(NamedTuple):
    name: str  # in results and, if `selectable`, in ``method=``
    about: str
    needs: tuple[Need, ...]
    #: From the traits, and an instance of `options` or None.
    stages: Callable[[Traits, Any], list[Stage]]
    options: type[methods.Method] | None = None
    role: Role = Role.none
    #: Of a whole solve, in iterations of a first-order method on the same problem.
    cost: Callable[[Traits], float] = lambda traits: 0
    #: For a shortcut: what "auto" runs at once, and the iterations that it gives `stages` later.
    opening: Callable[[Traits], list[Stage]] = lambda traits: []
    budget: int | None = None
    selectable: bool = True
    #: For rows that share a name: which options select this one, and how a caller writes those.
    selected_by: Callable[[Any], bool] = lambda options: True
    spelling: str = ""

    def unmet(self, traits: Traits) -> list[Need]:
        return [need for need in self.needs if not need.holds(traits)]


_SEARCH = stage("feasibility-search")


def _conjugate_flips(traits: Traits, options: object) -> list[Stage]:
    if traits.penalised:
        return [stage("conjugate-lasso")]
    return [stage("basis-pursuit" if traits.exact else "conjugate-flips")]


def _paper_flips(traits: Traits, options: methods.Flips) -> list[Stage]:
    # In Cauchy steps: the best of the powers of two on the paper's instances.
    step = options.step or {"linear": 0, "quadratic": 4, "accelerated": 2}[options.oracle]
    momentum = options.momentum if options.oracle == "accelerated" else 0
    linear = options.oracle == "linear"
    return [_SEARCH, stage("paper-flips", linear_oracle=linear, step=step, momentum=momentum)]


_SMALLEST_SUPPORT_LIMIT = 20  # even a very tall matrix has room for so many columns
_PIVOTS_PER_PRODUCT = 400  # pivots cost k^2 each, and lose to products once k^3 passes this m n
_CROWDED_SUPPORT = 380  # they beat sweeps up to about twice this, so it is the time to look ahead
# In multiplications. Blocked, so many take as long as some twenty first-order steps.
_PRODUCTS_FOR_JOINT_GRAM = 100


def _largest_support(traits: Traits) -> int:
    fitting = 2 * MOST_CACHED_ENTRIES // traits.m
    return max(min(2 * LARGEST_FACTOR, fitting), _SMALLEST_SUPPORT_LIMIT)


# The Gram matrix in single precision costs a pass over A for every 60 columns, and a working set
# needs three to ten passes. Along a path its cost is shared.
_ROWS_PER_COLUMN = 2
_ALWAYS_GRAM, _GRAM_ON_SIGHT = 100, 400  # columns: up to these, at once; or if most of them violate
_FEWEST_FOR_GRAM = 2e5  # entries; on a smaller matrix pivots are done before it is set up
# Otherwise a working set goes first, and may give up from a support of this share of the columns.
_COLUMNS_PER_TRIAL = 12


def _is_tall(traits: Traits) -> bool:
    tall = traits.m >= _ROWS_PER_COLUMN * traits.n and traits.entries >= _FEWEST_FOR_GRAM
    return tall and needs.NARROW_MATRIX.holds(traits) and not (traits.exact or traits.shared_gram)


def _blocks(
    *, crowded_from: float = math.inf, largest: float = math.inf, budget: int | None = None
) -> Stage:
    return stage("coordinate-descent", crowded_from=crowded_from, largest=largest, budget=budget)


def _gram_opening(traits: Traits) -> list[Stage]:
    return [stage("gram")] if _is_tall(traits) else []


def _trial_of_blocks(traits: Traits) -> list[Stage]:
    """Before the Gram route, in case few columns are used."""
    columns = traits.n // traits.copies
    if traits.on_path or columns <= _ALWAYS_GRAM:
        return []
    on_sight = traits.penalised and columns <= _GRAM_ON_SIGHT
    trial = 0 if on_sight else columns / traits.largest_block / _COLUMNS_PER_TRIAL
    return [_blocks(crowded_from=trial, budget=_MOST_ROUNDS)]


# In nanoseconds: a flop of a fast transform, and an entry of x or b in a caller's own product and
# in the rest of a first-order step; and a call of Python.
_FLOP_TIME, _UNKNOWN_ENTRY_TIME, _STEP_ENTRY_TIME, _CALL_TIME = 0.3, 8, 3, 2e4


def _product_time(traits: Traits) -> float:
    """Of an operator, with its half of a first-order step."""
    sides = traits.m + traits.n
    product = _FLOP_TIME * traits.product_cost or _UNKNOWN_ENTRY_TIME * sides + _CALL_TIME
    return product + _STEP_ENTRY_TIME * sides


def _wary_pivots(traits: Traits, least_worth: float) -> Stage:
    return stage(
        "wary-active-set",
        largest_support=_largest_support(traits),
        product_time=_product_time(traits),
        least_worth=least_worth,
    )


def _pivots_opening(traits: Traits) -> list[Stage]:
    if traits.entries == 0:
        return [_wary_pivots(traits, 0)] if traits.copies == 1 else []
    blocks_are_quicker = traits.sparse or traits.on_path or _is_tall(traits)
    if blocks_are_quicker and traits.by_blocks and not (traits.exact or traits.shared_gram):
        return []
    most = (_PIVOTS_PER_PRODUCT * traits.m * traits.n) ** (1 / 3)
    if not traits.stored:  # a joint problem, whose Gram matrix pivots form once for each channel
        most = math.sqrt(_PRODUCTS_FOR_JOINT_GRAM * traits.entries / traits.m)
    may_double = traits.by_blocks and traits.short_side > 2 * _CROWDED_SUPPORT
    crowded_from = _CROWDED_SUPPORT if may_double and not traits.exact else math.inf
    largest = min(round(most), _largest_support(traits))
    return [stage("active-set", largest_support=largest, crowded_from=crowded_from)]


_SLOW_RUN = 1000  # iterations, after which an operator's pivots get a second hearing
_WORTH_OF_SLOW_RUN = 8  # products for each of them: such a run is seldom a quarter done
# Nanoseconds for the cube of the columns that pivots, or blocks, end with.
_PIVOTS_TIME, _BLOCKS_TIME = 2, 10


def _affordable_columns(traits: Traits, cube_time: float) -> int:
    """Under an operator, for the second hearing: they may cost what the rest of the run would."""
    worth = _WORTH_OF_SLOW_RUN * _factorising(traits) * _product_time(traits)
    return round(math.cbrt(worth / cube_time))


def _pivots(traits: Traits, options: object) -> list[Stage]:
    if options is None and not traits.factorisable:
        return [_wary_pivots(traits, _WORTH_OF_SLOW_RUN * _SLOW_RUN)]
    largest = _largest_support(traits)
    if options is None and not traits.entries:
        largest = min(largest, _affordable_columns(traits, _PIVOTS_TIME))
    return [stage("active-set", largest_support=largest, crowded_from=math.inf)]


def _pivots_cost(traits: Traits) -> float:
    return _factorising(traits) if traits.factorisable or traits.entries else _SLOW_RUN


_MOST_ROUNDS = 200  # ten times what a working set needs where it suits the problem
_MOST_FETCHING_ROUNDS = 40  # under an operator, whose columns make a round dear


def _blocks_opening(traits: Traits) -> list[Stage]:
    if _is_tall(traits):
        return _trial_of_blocks(traits)
    return [_blocks(budget=_MOST_ROUNDS)] if traits.by_blocks else []


def _block_stages(traits: Traits, options: object) -> list[Stage]:
    if options is not None or traits.entries:
        return [_blocks()]
    return [_blocks(largest=_affordable_columns(traits, _BLOCKS_TIME))]


def _blocks_cost(traits: Traits) -> float:
    """For groups under an operator, which have no pivots."""
    return math.inf if traits.by_blocks or needs.REAL_L1.holds(traits) else _factorising(traits)


# Below this order a dense step costs little more than a factored one, and gains more.
_LEAST_FACTORED_ORDER = 40
_ORDER_PER_RANK = 4  # and so it does from a rank of this share of the order
# Or once m rank^2 is this share of n order: it then costs half as much, but may need more steps.
_FACTORED_SHARE = 1.5
_SHARE_IF_LOOSE = 0.6  # of that rank, for a fit that leaves much of b


def _completion_opening(traits: Traits) -> list[Stage]:
    if traits.order < _LEAST_FACTORED_ORDER or traits.entries > traits.m:
        return []
    affordable = round(math.sqrt(_FACTORED_SHARE * traits.n * traits.order / traits.m))
    rank = min(traits.order // _ORDER_PER_RANK, affordable)
    return [stage("completion", rank=rank, loose_rank=round(_SHARE_IF_LOOSE * rank))]


def _never(traits: Traits) -> float:
    return math.inf


def _working_set(traits: Traits, options: object) -> list[Stage]:
    most = _largest_support(traits) if options else LARGEST_FACTOR
    return [stage("working-set", most_columns=most)]


_SET_UP = 200  # iterations that any factorising method costs, on the smallest problem
_NEWTON_TIME = 3  # nanoseconds for the cube of the short side: some fifty factorisations
_LATEST_NEWTON = 15_000  # iterations; the default max_iter must leave room for the barrier too
_TO_CHOOSE_COLUMNS = 30  # iterations after which the largest entries are the right ones


def _factorising(traits: Traits) -> float:
    """A few Gram matrices, or for an operator the products that give the columns."""
    return _SET_UP + 2 * traits.short_side if traits.factorisable else math.inf


def _newton_cost(traits: Traits) -> float:
    """Beside a fast transform, its dense algebra is far dearer than the columns."""
    if traits.entries or traits.p != 2 or not traits.factorisable:
        return _robust_factorising(traits)
    algebra = _NEWTON_TIME * traits.short_side**3 / (2 * _product_time(traits))
    return _factorising(traits) + min(algebra, _LATEST_NEWTON)


def _robust_factorising(traits: Traits, head_start: int = 0) -> float:
    """With p other than 2, a first-order method rarely wins on stored entries."""
    if traits.stored and traits.p != 2 and traits.factorisable:
        return head_start
    return _factorising(traits)


# In the flops of a product: 30 QR factorisations, which run four times as fast; and the rest of an
# iteration, for each entry of x and b.
_QR_FLOPS, _VECTOR_FLOPS = 15, 100
# In iterations: what set-up and line searches cost, and what the default max_iter leaves room for.
_EARLIEST_BARRIER, _LATEST_BARRIER = 300, 20_000


def _barrier_cost(traits: Traits) -> float:
    sides = traits.m + traits.n
    iteration = 4 * traits.entries + _VECTOR_FLOPS * sides
    solve = _QR_FLOPS * traits.short_side**2 * sides
    return min(_EARLIEST_BARRIER + solve / iteration, _LATEST_BARRIER)


# "auto" takes the methods of each role in this order.
TABLE = (
    Row(
        "closed-form",
        "a proximal map of `A^H b`",
        (needs.EUCLIDEAN, needs.ORTHONORMAL),
        lambda traits, _: [stage("closed-form")],
        role=Role.shortcut,
        cost=_never,
        opening=lambda traits: [stage("closed-form")],
        selectable=False,
    ),
    Row(
        "flips",
        "FLIPS with conjugate momentum and a self-adjusting step",
        (needs.EUCLIDEAN,),
        _conjugate_flips,
        options=methods.Flips,
        role=Role.general,
        selected_by=lambda options: options.oracle == "conjugate",
    ),
    Row(
        "flips",
        "FLIPS with the paper's three oracles",
        (needs.EUCLIDEAN, needs.POSITIVE_EPS),
        _paper_flips,
        options=methods.Flips,
        selected_by=lambda options: options.oracle != "conjugate",
        spelling='Flips(oracle="linear", "quadratic" or "accelerated")',
    ),
    Row(
        "fista",
        "accelerated proximal gradient, a baseline of the paper",
        (needs.LASSO,),
        lambda traits, options: [stage("fista", restart=options.restart if options else True)],
        options=methods.Fista,
    ),
    Row(
        "active-set",
        "exact pivoting on a working set",
        (needs.EUCLIDEAN, needs.REAL_L1),
        _pivots,
        options=methods.ActiveSet,
        role=Role.shortcut,
        cost=_pivots_cost,
        opening=_pivots_opening,
    ),
    Row(
        "coordinate-descent",
        "a working set of entries, groups or rows, solved by sweeps, pivots or Newton's method",
        (needs.EUCLIDEAN, needs.INEXACT, needs.BLOCKS),
        _block_stages,
        options=methods.CoordinateDescent,
        role=Role.shortcut,
        cost=_blocks_cost,
        opening=_blocks_opening,
        budget=_MOST_FETCHING_ROUNDS,
    ),
    Row(
        "gram",
        "the whole Gram matrix of a tall A, in single precision if that is enough",
        (needs.EUCLIDEAN, needs.INEXACT, needs.BLOCKS, needs.NARROW_MATRIX),
        lambda traits, _: [stage("gram")],
        options=methods.Gram,
        role=Role.shortcut,
        cost=_never,
        opening=_gram_opening,
    ),
    Row(
        "completion",
        "ridge regressions on low-rank factors, for an A that picks entries",
        (needs.EUCLIDEAN, needs.INEXACT, needs.NUCLEAR, needs.NO_RIDGE),
        lambda traits, _: [stage("completion", rank=traits.order, loose_rank=traits.order)],
        options=methods.Completion,
        role=Role.shortcut,
        cost=_never,
        opening=_completion_opening,
    ),
    Row(
        "pagd",
        "the paper's projected accelerated gradient",
        (needs.EUCLIDEAN, needs.POSITIVE_EPS),
        lambda traits, _: [_SEARCH, stage("pagd")],
        options=methods.Pagd,
    ),
    Row(
        "accelerated-cp",
        "the paper's accelerated Chambolle-Pock",
        (needs.EUCLIDEAN, needs.POSITIVE_EPS),
        lambda traits, _: [_SEARCH, stage("accelerated-cp")],
        options=methods.AcceleratedCp,
    ),
    Row(
        "newton",
        "a multiplier method with semismooth Newton, after sweeps for real l1 with p other than 2",
        (needs.MIN_NORM, needs.SEPARABLE, needs.SMOOTH_BALL, needs.FACTORISABLE),
        lambda traits, _: [stage("newton")],
        options=methods.Newton,
        role=Role.shortcut,
        cost=_newton_cost,
        budget=1000,  # ten times what it needs when it succeeds
    ),
    Row(
        "working-set",
        "an interior-point method on a growing set of columns",
        (needs.MIN_NORM, needs.REAL_L1, needs.REAL_DATA, needs.SIGNED, needs.POLYHEDRAL),
        _working_set,
        options=methods.WorkingSet,
        role=Role.shortcut,
        cost=lambda traits: _robust_factorising(traits, _TO_CHOOSE_COLUMNS),
    ),
    Row(
        "proxcg",
        "see [Splitting](splitting.md#proxcg)",
        (needs.POSITIVE_EPS,),
        lambda traits, o: [_SEARCH, stage("proxcg", beta=o.beta, multiplier=o.multiplier)],
        options=methods.ProxCg,
    ),
    Row(
        "chambolle-pock",
        "primal-dual steps of a fixed size, a baseline of the paper",
        (needs.MIN_NORM,),
        lambda traits, options: [stage("pdhg", restart=False, step_ratio=options.step_ratio)],
        options=methods.ChambollePock,
    ),
    Row(
        "csalsa",
        "ADMM, a baseline of the paper",
        (needs.MIN_NORM,),
        lambda traits, options: [stage("csalsa", penalty=options.penalty)],
        options=methods.CSalsa,
    ),
    Row(
        "pdhg",
        "restarted Halpern primal-dual steps",
        (),
        lambda traits, _: [stage("pdhg", restart=True, step_ratio=1)],
        options=methods.Pdhg,
        role=Role.general,
    ),
    Row(
        "barrier",
        "path following with smoothed norms, for ill-conditioned problems",
        (needs.SMALL, needs.NO_RIDGE),
        lambda traits, _: [stage("barrier")],
        role=Role.last_resort,
        cost=_barrier_cost,
        selectable=False,
    ),
)


def as_markdown() -> str:
    """The manual's table; tools/method_table.py writes it there."""
    lines = ["| `method=` | What it is | Needs |", "|---|---|---|"]
    for row in TABLE:
        name = f"`{row.spelling}`" if row.spelling else f'`"{row.name}"`'
        label = name if row.selectable else f'{name}, only through `"auto"`'
        lines.append(f"| {label} | {row.about} | {'; '.join(need.words for need in row.needs)} |")
    return "\n".join(lines)
