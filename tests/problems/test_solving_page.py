"""The example in examples/water, and docs/guides/solving.md word for word but for the ports."""

import json
import runpy
import shutil

import cvxpy as cp
import pytest

from dsadmm import solve
from tests.conftest import ROOT
from tests.deploy.pages import blocks
from tests.guides import commands, free_ports, output_of, shown_lines

PAGE = "guides/solving.md"
EXAMPLE = ROOT / "examples/water"


def sites_in(folder):
    files = (runpy.run_path(str(file)) for file in sorted(folder.glob("*.py")))
    return [(names["problem"], names["shared"]) for names in files]


def pooled_profit(folder):
    """CVXPY's optimum of all the files as one problem."""
    first, rules, profit = {}, [], 0
    for problem, shared in sites_in(folder):
        profit += problem.objective.expr
        rules += problem.constraints
        rules += [each == first.setdefault(each.name(), each) for each in shared]
    return cp.Problem(cp.Maximize(profit), rules).solve(cp.CLARABEL)


def test_the_example_reaches_the_pooled_optimum():
    solution = solve(sites_in(EXAMPLE))

    assert solution.status == "converged"
    assert solution.objective == pytest.approx(pooled_profit(EXAMPLE), rel=1e-4)
    assert f"about {round(solution.objective, -1):,.0f}" in (ROOT / "docs" / PAGE).read_text()


def test_the_page_and_the_readme_quote_the_brewerys_file():
    source = (EXAMPLE / "brewery.py").read_text()

    assert blocks(PAGE, "python")[0] == source
    assert source.split('"""\n\n')[1] in blocks("../README.md", "python")


def test_the_test_on_the_page_passes(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(blocks(PAGE, "python")[1], names)

    names["test_the_brewery_uses_all_of_a_small_allowance"]()


def test_the_examples_in_the_reference_run():
    examples = blocks("reference/problems.md", "python")
    assert examples
    exec("\n".join(examples), {})


@pytest.mark.slow
def test_the_page_runs_and_prints_what_it_shows(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = commands(PAGE).replace("7081", str(free_ports(4)))

    output = output_of(f"trap 'kill $pids || true' EXIT\n{script}", tmp_path)

    shown = shown_lines(PAGE)
    assert shown and [line for line in shown if line not in output] == []
    out = tmp_path / "out"
    plan, first, second = (
        json.loads((out / name / "run.json").read_text()) for name in ("plan", "first", "second")
    )
    before, after = pooled_profit(EXAMPLE), pooled_profit(out / "water")
    assert after < before * (1 - 5e-4)
    assert [plan["objective"], first["objective"]] == pytest.approx([before] * 2, rel=1e-4)
    assert second["objective"] == pytest.approx(after, rel=1e-4)
    assert second["chosen"]["start"] == "warm" and second["rounds"] < first["rounds"]
    own = json.loads((out / "state/brewery/solution.json").read_text())
    assert own["job"] == second["job"]
    assert set(own["variables"]) == {"brewery_water", "brewed", "sold"}
