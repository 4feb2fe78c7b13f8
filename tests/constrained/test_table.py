"""The table of methods, and what is made from it."""

from pathlib import Path

import pytest

import linvex as lx
from linvex._constrained import plans, table, traits
from tests.constrained import judge
from tests.constrained import reference as ref


def test_the_manual_has_the_current_table():
    assert table.as_markdown() in (Path(__file__).parents[2] / "docs/min_norm.md").read_text()


@pytest.mark.filterwarnings("ignore::linvex.ConvergenceWarning")
@pytest.mark.parametrize("name", sorted({row.name for row in table.TABLE if row.selectable}))
@pytest.mark.parametrize(("p", "eps"), [(2, 1), (2, 0), (1, 1), (3, 1)])
@pytest.mark.parametrize("norm", ["l1", lx.norms.Nuclear((6, 6))], ids=str)
def test_a_method_runs_or_says_what_it_needs(name, p, eps, norm, rng):
    A, b = ref.instance(rng)
    try:
        result = lx.min_norm(A, b, eps, norm=norm, p=p, method=name, max_iter=40)
    except ValueError as error:
        assert " needs " in str(error) and repr(name) not in str(error).partition("use one of")[2]
    else:
        assert result.method == name
        judge.min_norm(result, A, b, eps, norm, p)


def test_one_row_adds_a_method_to_plans_and_errors(monkeypatch, rng):
    row = table.Row(
        "plain-pdhg",
        "an example",
        (traits.MIN_NORM,),
        lambda traits, _: [table.stage("pdhg", restart=False, step_ratio=1)],
        role=table.Role.shortcut,
        opening=lambda traits: [table.stage("pdhg", restart=False, step_ratio=1)],
    )
    monkeypatch.setattr(plans, "TABLE", (row, *table.TABLE))
    monkeypatch.setattr(plans, "_plan", plans._plan.__wrapped__)
    A, b = ref.instance(rng)
    for method in ("plain-pdhg", "auto"):
        assert lx.min_norm(A, b, 1, method=method, tol=0.01).method == "plain-pdhg"
    with pytest.raises(ValueError, match=r"'plain-pdhg' cannot solve a Lasso.* needs min_norm"):
        lx.lasso(A, b, 1, method="plain-pdhg")
