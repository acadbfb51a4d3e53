"""DS-ADMM on the sites' own problems, beside consensus ADMM through a server.

    python -m benchmarks.problems DATA

DATA/problems/cases.py must define `CASES`, whose functions each return every site's pair
(problem, shared), and `matpower`, through which the two grids read their tables.
"""

from __future__ import annotations

import importlib.util
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from types import ModuleType
from unittest import mock

import click
import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.datasets import data_folder
from dsadmm import solve
from dsadmm.job.outcome import Status
from dsadmm.job.plan import SOLVE
from dsadmm.linalg.arrays import Array
from dsadmm.parts.conic import ConicPart
from dsadmm.parts.part import BadPart, Point
from dsadmm.parts.site import ProblemSite
from dsadmm.settings import Settings
from dsadmm.solving.layout import entries_of
from dsadmm_orchestrator.jobs.planning import JobOptions
from dsadmm_orchestrator.jobs.problems import simulate

Site = tuple[cp.Problem, list[cp.Variable]]
Prox = Callable[[Array], Point]

NAMES = ("farmer", "ball", "rts96", "ieee118")
GRIDS = ("rts96", "ieee118")
PENALTIES = 10 ** np.arange(-5, 7.1, 0.5)  # the values of ρ that consensus ADMM tries
TOLERANCE = 1e-4
MOST_ITERATIONS = 3000
REPEATS = 5
LOAD_COLUMN = 2  # of MATPOWER's table of buses
LOAD_CHANGE = 0.02


@dataclass(frozen=True)
class Step:
    """Where one iteration of consensus ADMM has left the sites."""

    objective: float
    disagreement: float  # the largest between two sites, as a share of the largest shared entry


def load_cases(folder: Path) -> ModuleType:
    path = folder / "problems" / "cases.py"
    if not path.is_file():
        raise click.ClickException(f"{path} is missing: see docs/internals/rounds.md")
    spec = importlib.util.spec_from_file_location("problem_cases", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def pooled_optimum(sites: Sequence[Site]) -> float:
    """Solve all the sites' problems as one, in which variables of the same name are equal."""
    first: dict[str, cp.Variable] = {}
    rules = []
    for problem, shared in sites:
        rules += problem.constraints
        rules += [each == first.setdefault(each.name(), each) for each in shared]
    cost = sum(problem.objective.expr for problem, _ in sites)
    return float(cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL))


def cvxpy_prox(site: Site, rho: float) -> Prox:
    """Return the prox as one would write it by hand, with a parameter. It is compiled here."""
    problem, shared = site
    x = cp.hstack([cp.vec(variable, order="C") for variable in shared])
    target = cp.Parameter(x.size)
    cost = problem.objective.expr + rho / 2 * cp.sum_squares(x - target)
    penalised = cp.Problem(cp.Minimize(cost), problem.constraints)

    def prox(z: Array) -> Point:
        target.value = z
        penalised.solve(cp.CLARABEL, enforce_dpp=True)
        return Point(x.value, problem.objective.value)

    prox(np.zeros(x.size))
    return prox


def compiled_prox(site: Site, rho: float) -> Prox:
    """Return the same prox from our own compiled part, which makes the search for ρ quicker."""
    part = ConicPart(*site)
    return lambda z: part.prox("f", z, np.full(len(z), rho))


def consensus_admm(sites: Sequence[Site], proxes: Sequence[Prox]) -> Iterator[Step]:
    """Iterate from zero. A server averages each entry over the sites that share it."""
    entries = entries_of({each.name(): each.shape for _, shared in sites for each in shared})
    places = [np.r_[tuple(entries[each.name()] for each in shared)] for _, shared in sites]
    all_places = np.concatenate(places)
    counts = np.bincount(all_places)
    mean = np.zeros(len(counts))
    multipliers = [np.zeros(len(own)) for own in places]
    while True:
        points = [
            prox(mean[own] - multiplier)
            for prox, own, multiplier in zip(proxes, places, multipliers, strict=True)
        ]
        copies = np.concatenate([point.x for point in points])
        mean = np.bincount(all_places, copies) / counts
        for point, own, multiplier in zip(points, places, multipliers, strict=True):
            multiplier += point.x - mean[own]
        lowest, highest = mean.copy(), mean.copy()
        np.minimum.at(lowest, all_places, copies)
        np.maximum.at(highest, all_places, copies)
        disagreement = np.max(highest - lowest) / np.max(np.abs(mean))
        yield Step(sum(point.value for point in points), float(disagreement))


def best_consensus(sites: Sequence[Site], optimum: float) -> tuple[float, int, Step]:
    """Run every ρ side by side. Return the first to arrive, with its iterations and last step."""
    runs = {
        rho: consensus_admm(sites, [compiled_prox(site, rho) for site in sites])
        for rho in PENALTIES
    }
    for iteration in range(1, MOST_ITERATIONS + 1):
        for rho, run in list(runs.items()):
            try:
                step = next(run)
            except BadPart:  # the solver can't cope with so extreme a penalty
                del runs[rho]
                continue
            if max(abs(step.objective / optimum - 1), step.disagreement) < TOLERANCE:
                return rho, iteration, step
    raise click.ClickException(f"no ρ has arrived in {MOST_ITERATIONS} iterations")


def print_rounds(cases: ModuleType) -> dict[str, float]:
    """Print our rounds beside those of consensus ADMM, and return each problem's best ρ."""
    print("| problem | sites | shared | DS-ADMM's rounds | error | certified ", end="")
    print("| consensus ADMM's rounds | error | best ρ |")
    print("|---|--:|--:|--:|--:|---|--:|--:|--:|")
    best = {}
    for name in NAMES:
        sites = cases.CASES[name]()
        optimum = pooled_optimum(sites)
        ours = solve(sites)
        assert ours.status == "converged"
        best[name], iterations, step = best_consensus(sites, optimum)
        entries = sum(value.size for value in ours.variables.values())
        print(
            f"| {name} | {len(sites)} | {entries} | {ours.rounds:,} "
            f"| {abs(ours.objective / optimum - 1):.0e} | {'yes' if ours.certified else 'no'} "
            f"| {2 * iterations:,} | {abs(step.objective / optimum - 1):.0e} | {best[name]:.2g} |",
            flush=True,
        )
    return best


def time_ratio(sites: Sequence[Site], rho: float) -> float:
    """Return the processor time of our iteration over that of a loop around CVXPY's `solve`."""
    simulated = [ProblemSite(f"peer-{index}", ConicPart(*site)) for index, site in enumerate(sites)]
    loop = consensus_admm(sites, [cvxpy_prox(site, rho) for site in sites])
    start = time.process_time()
    _, outcome, _ = simulate(JobOptions(Settings(), analysis=SOLVE), simulated)
    middle = time.process_time()
    assert outcome.status is Status.CONVERGED
    list(islice(loop, outcome.iterations))
    return (middle - start) / (time.process_time() - middle)


def print_time(cases: ModuleType, rho: float) -> None:
    ratios = [time_ratio(cases.CASES["rts96"](), rho) for _ in range(REPEATS)]
    print(
        f"An iteration of rts96 takes {statistics.median(ratios):.2f} of the processor time of "
        f"CVXPY's loop ({min(ratios):.2f} to {max(ratios):.2f} in {REPEATS} pairs).",
        flush=True,
    )


def with_moved_loads(cases: ModuleType, name: str, seed: int) -> list[Site]:
    """Return a grid's sites, with every bus's load changed by a random share of its own."""
    read = cases.matpower

    def read_moved(file: str) -> list[Array]:
        buses, *others = read(file)
        noise = np.random.default_rng(seed).standard_normal(len(buses))
        buses[:, LOAD_COLUMN] *= 1 + LOAD_CHANGE * noise
        return [buses, *others]

    with mock.patch.object(cases, "matpower", read_moved):
        return cases.CASES[name]()


def print_warm_starts(cases: ModuleType) -> None:
    print("| grid | rounds afresh | rounds with `--warm` | warm over fresh | largest warm error |")
    print("|---|--:|--:|--:|--:|")
    for name in GRIDS:
        earlier = solve(cases.CASES[name]())
        fresh, warm, errors = [], [], []
        for seed in range(REPEATS):
            sites = with_moved_loads(cases, name, seed)
            afresh, again = solve(sites), solve(sites, warm=earlier)
            assert afresh.status == again.status == "converged"
            assert again.record["chosen"]["start"] == "warm"
            fresh.append(afresh.rounds)
            warm.append(again.rounds)
            errors.append(abs(again.objective / pooled_optimum(sites) - 1))
        ratios = np.divide(warm, fresh)
        print(
            f"| {name} | {min(fresh):,} to {max(fresh):,} | {min(warm):,} to {max(warm):,} "
            f"| {np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f}) "
            f"| {max(errors):.0e} |",
            flush=True,
        )


@click.command(help=__doc__)
@data_folder
def main(folder: Path) -> None:
    cases = load_cases(folder)
    with threadpool_limits(1):
        best = print_rounds(cases)
        print()
        print_time(cases, best["rts96"])
        print()
        print_warm_starts(cases)


if __name__ == "__main__":
    main()
