"""A site's mistake gives an error that names the site. Its peer stays up and keeps the details."""

import textwrap

import psutil
import pytest

from dsadmm import InputError, solve
from tests.processes import Peers, in_process, wait_until

SECRET = "31415"
GOOD = """
x = cp.Variable(2, name="x")
problem, shared = cp.Problem(cp.Minimize(cp.sum_squares(x - 1))), [x]
"""
PROX = """
class Late:
    calls = 0
    def __call__(self, x):
        return (x - 1) @ (x - 1)
    def prox(self, z, step):
        self.calls += 1
        return (z + 2 * step) / (1 + 2 * step) if self.calls < 4 else {}
shape, f = 2, Late()
"""
# Each file, what the operator is told, and whether the details hold the secret.
FAULTS = {
    "concave": (
        GOOD + f"problem = cp.Problem(cp.Minimize(-{SECRET} * cp.norm(x)))",
        "not convex",
        True,
    ),
    "integer": (
        GOOD + "problem = cp.Problem(cp.Minimize(0), [x == cp.Variable(integer=True)])",
        "integer",
        False,
    ),
    "infeasible": (
        GOOD + "problem = cp.Problem(cp.Minimize(0), [x >= 1, x <= 0])",
        "infeasible on its own",
        False,
    ),
    "unbounded": (GOOD + "problem = cp.Problem(cp.Minimize(cp.Variable()))", "unbounded", False),
    "not finite": (
        GOOD + "problem = cp.Problem(cp.Minimize(x[0] * float('inf')))",
        "can't compile",
        False,
    ),
    "unset": (
        GOOD + "problem = cp.Problem(cp.Minimize(cp.Parameter() * x[0]))",
        "has no value",
        False,
    ),
    "nameless": (GOOD + "shared = [cp.Variable()]", "needs a name", False),
    "slice": (GOOD + "shared = [x[0]]", "whole cvxpy.Variable", False),
    "twice": (GOOD + "shared = [x, cp.Variable(name='x')]", "the same name", False),
    "no shared": (GOOD + "del shared", "not `shared`", False),
    "shape": (GOOD.replace("(2,", "(3,"), "has the shape", False),
    "empty": ("", "must define", False),
    "raises": (f"raise KeyError({SECRET})", "has raised KeyError", True),
    "syntax": (f"cost = {SECRET} +", "has raised SyntaxError", True),
    "exits": (f"import sys; sys.exit('{SECRET}')", "has raised SystemExit", True),
    "asks": ("input()", "has raised EOFError", False),
    "dies": ("import os; os.abort()", "has died", False),
    "no prox": ("shape, f = 2, abs", "method prox", False),
    "prox NaN": (PROX.format("z * float('nan')"), "NaN", False),
    "prox short": (PROX.format("z[:1]"), "shape", False),
    "prox raises": (PROX.format(f"{{}}[{SECRET}]"), "has raised KeyError", True),
    "prox dies": (PROX.format("__import__('os')._exit(1)"), "has died", False),
}
QUICK = ("concave", "shape", "raises", "dies", "prox raises")


def write(path, code):
    needs_cvxpy = "cp." in code
    path.write_text("import cvxpy as cp\n" * needs_cvxpy + textwrap.dedent(code))


@pytest.fixture(scope="module")
def peers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    for site in range(2):
        write(folder / f"{site}.py", PROX.format("(z + 2 * step) / (1 + 2 * step)"))
    with Peers(folder, 2, lambda site: ("--problem", folder / f"{site}.py")) as started:
        started.file = folder / "1.py"
        yield started


def workers(peer):
    return psutil.Process(peer.process.pid).children()


@pytest.mark.parametrize(
    "fault",
    [each if each in QUICK else pytest.param(each, marks=pytest.mark.slow) for each in FAULTS],
)
def test_a_bad_problem_is_named_and_its_peer_stays_up(peers, fault, tmp_path):
    code, cause, has_secret = FAULTS[fault]
    write(peers.file, code)
    logged = len(peers[1].log())

    shown = in_process("solve", *peers.flags, "--out", tmp_path, expect=2)

    assert "site-1" in shown and cause in shown
    elsewhere = shown + peers[0].log() + "".join(file.read_text() for file in tmp_path.iterdir())
    assert SECRET not in elsewhere
    assert (SECRET in peers[1].log()[logged:]) == has_secret
    wait_until(lambda: not any(map(workers, peers)), "the files' processes have ended")
    write(peers.file, PROX.format("(z + 2 * step) / (1 + 2 * step)"))
    in_process("solve", *peers.flags, "--out", tmp_path)


@pytest.mark.parametrize("fault", [name for name, (code, *_) in FAULTS.items() if "cp." in code])
def test_a_bad_problem_from_python_is_named(fault):
    import cvxpy as cp

    code, cause, _ = FAULTS[fault]
    good, bad = {"cp": cp}, {"cp": cp}
    exec(GOOD, good), exec(code, bad)

    with pytest.raises(InputError, match=cause) as refusal:
        solve({"north": good, "south": bad})

    assert "south" in str(refusal.value)


def test_a_file_that_never_ends_is_given_up_on(peers, tmp_path):
    write(peers.file, "import time; time.sleep(600)")

    shown = in_process("solve", *peers.flags, "--patience", 3, "--out", tmp_path, expect=2)

    assert "still running after 3 s" in shown
    wait_until(lambda: not any(map(workers, peers)), "the files' processes have ended")


def test_a_prox_that_never_ends_can_be_cancelled(peers):
    write(peers.file, PROX.format("__import__('time').sleep(600)"))
    in_process("solve", *peers.flags, "--detach")
    wait_until(lambda: peers[1].status().iterations >= 3, "the prox hangs")

    in_process("cancel", *peers.flags)

    peers.wait_for_state("cancelled")
    wait_until(lambda: not any(map(workers, peers)), "the files' processes have ended")


def test_a_peer_with_no_problem_and_a_missing_file_are_refused(peers, tmp_path):
    with Peers(tmp_path, 1) as plain:
        shown = in_process("solve", *plain.flags, "--out", tmp_path, expect=2)

    assert "site-0" in shown and "--problem" in shown
    assert "no such file" in in_process("solve", tmp_path / "a.py", "--out", tmp_path, expect=2)
    assert "give FILE.py" in in_process("solve", expect=2)
