"""`dsadmm report` on a solve, with its pages opened in Chromium."""

import json
import re
import shutil

import numpy as np
import pytest

from dsadmm_orchestrator import display
from dsadmm_orchestrator.report import solve_figures
from tests.comparison.pages import MARKUP, edit, report, show, texts, words
from tests.processes import dsadmm

SITE = """
import cvxpy as cp
import numpy as np

flow, price = cp.Variable((2, 2), name="flow"), cp.Variable(name={name!r})
cost = cp.sum_squares(flow - {wish} * np.array([[1, 2], [-3, 4]])) + cp.square(price - {wish})
problem, shared = cp.Problem(cp.Maximize(-cost), [{constraint}]), [flow, price]
"""


def solve(folder, constraints, expect=0):
    """Two sites wish for 1 and 3 times the same values, so the optimum is at twice them."""
    files = [folder / "north.py", folder / "<img src=x onerror=alert(1)>.py"]
    for file, wish, constraint in zip(files, (1, 3), constraints, strict=True):
        file.write_text(SITE.format(name=MARKUP, wish=wish, constraint=constraint))
    dsadmm("solve", *files, "--backend", "simulated", "--out", folder, expect=expect)
    return folder


@pytest.fixture(scope="module")
def finished_solve(tmp_path_factory):
    return solve(tmp_path_factory.mktemp("solve"), ["", ""])


@pytest.fixture
def solved(finished_solve, tmp_path):
    return shutil.copytree(finished_solve, tmp_path / "solved")


def show_solve(browser, folder):
    """Open the page, check that it has none of a fit's words, and return its record."""
    show(browser, folder)
    (page,) = words(browser, "body")
    assert not re.findall(r"\b(?:rows?|loss|models?|fit|fitted|coefficients?)\b", page, re.I)
    return json.loads((folder / "run.json").read_text())


def test_a_maximum_with_awkward_names(browser, solved):
    record = show_solve(browser, solved)
    assert texts(browser, ".status") == ["converged"]
    objective = re.fullmatch(
        r"(\S+?)the sum over the sites, maximised", words(browser, ".tile dd")[0]
    )
    assert float(objective[1]) == pytest.approx(-62, rel=1e-4)
    assert words(browser, "#proof") == [display.proof(record)]
    assert words(browser, "#agreement") == [display.agreement(record)]
    numbers = map(float, texts(browser, "#values th + td"))
    assert dict(zip(texts(browser, "#values th"), numbers, strict=True)) == pytest.approx(
        {"flow[0, 0]": 2, "flow[0, 1]": 4, "flow[1, 0]": -6, "flow[1, 1]": 8, MARKUP: 2}, rel=1e-2
    )
    assert len(texts(browser, "#convergence img")) == 1
    names = ["north", "<img src=x onerror=alert(1)>"]
    assert texts(browser, "#peers tbody th") == texts(browser, ".graph title") == names
    sent = [display.size(peer["sent_bytes"]) for peer in record["peers"]]
    assert texts(browser, "#peers tbody td:nth-child(4)") == sent


def test_an_infeasible_solve_has_a_reason_and_no_values(browser, solved):
    record = show_solve(browser, solve(solved, ["price <= 0", "price >= 1"], expect=1))
    assert texts(browser, ".status.bad") == ["infeasible"]
    assert texts(browser, ".notice") == [record["reason"]]
    assert MARKUP in texts(browser, "#agreement")[0]
    assert texts(browser, "#proof, #values") == []


def test_a_solve_that_failed_before_its_first_round(browser, solved):
    record = json.loads((solved / "run.json").read_text())
    del record["solution"]
    record |= {"status": "failed", "reason": MARKUP, "objective": None, "chosen": {}, "messages": 0}
    record["history"] = {name: [] for name in record["history"]}
    record["peers"] = [{"name": p["name"], "address": "", "rows": 0} for p in record["peers"]]
    (solved / "run.json").write_text(json.dumps(record))
    (solved / "solution.json").unlink()
    show_solve(browser, solved)
    assert texts(browser, ".notice") == [MARKUP]
    assert texts(browser, "#agreement, #values, #convergence") == []


def test_a_large_variable_leaves_room_for_the_others(browser, solved):
    edit(solved / "solution.json", variables={"wide": list(range(5000)), "last": [-1, -2]})
    show_solve(browser, solved)
    names = texts(browser, "#values th")
    assert names == [*(f"wide[{place}]" for place in range(198)), "last[0]", "last[1]"]
    assert "200 of the 5,002 numbers" in words(browser, "#values .note")[0]


def test_another_jobs_solution_is_not_shown(browser, solved):
    edit(solved / "solution.json", job="another")
    show_solve(browser, solved)
    assert texts(browser, "#values") == []
    assert "no solution.json of this job" in texts(browser, ".notice")[0]


def test_a_damaged_solution_is_named_and_a_sound_one_is_never_overwritten(solved):
    assert "would overwrite" in report(solved, "--out", solved / "solution.json", expect=2)
    edit(solved / "solution.json", variables={"flow": "text"})
    assert "solution.json: it is damaged" in report(solved, expect=2)


def test_the_plot_has_both_residuals_and_the_tolerance():
    history = {"round": [4, 8, 12], "primal_residual": [1, 0.1, 0], "dual_residual": [None, 2, 0.2]}
    (axes,) = solve_figures.residuals({"history": history, "settings": {"tol": 0.01}}).axes
    lines = {line.get_label(): np.array(line.get_data()).tolist() for line in axes.lines}
    assert lines["primal"] == [[4, 8], [1, 0.1]]
    assert lines["dual"] == [[8, 12], [2, 0.2]]
    assert lines["tolerance"][1] == [0.01, 0.01]
