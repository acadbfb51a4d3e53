"""The methods of a comparison, and how each is run.

A method that runs as a job does goes through the simulator. It pays for every round and byte that
its peers send, up to the moment that it is within a tolerance. A tuned method is handed its
constants and its best parameters for nothing, and pays only for its own messages.
"""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsadmm.algorithms.baselines import BASELINES
from dsadmm.errors import SolverError, UnsuitableMethod
from dsadmm.losses import loss_for
from dsadmm.protocol.stages import Diverged
from dsadmm.protocol.stats import JobStats
from dsadmm.settings import Settings
from dsadmm.simulator import simulate_fits
from dsadmm.solver.fit import Fit
from dsadmm.solver.progress import FittingAgent
from dsadmm_orchestrator.compare.case import Case
from dsadmm_orchestrator.compare.results import Curve, MethodResult, Parameters
from dsadmm_orchestrator.compare.search import Grid, Search
from dsadmm_orchestrator.compare.tree import TREE_METHODS, run_on_tree
from dsadmm_orchestrator.compare.trial import SAMPLING, OutOfTime, Tick, Trial

DEFAULT, NO_JUMPS, SCALAR, GIVEN = "ds-admm", "ds-admm-no-jumps", "ds-admm-scalar", "as-given"
METHODS = {
    DEFAULT: "Defaults",
    NO_JUMPS: "DS-ADMM, self-tuned",
    SCALAR: "DS-ADMM, best β",
    **{name: baseline.title for name, baseline in BASELINES.items()},
    **TREE_METHODS,
}

_MIXING_STEPS = sorted({1, *(k << shift for k in (2, 3) for shift in range(14))})


def run_method(case: Case, name: str, tolerances: Sequence[float], tick: Tick) -> MethodResult:
    """`name` is from METHODS, or GIVEN for the job exactly as the user's options describe it."""
    if name == GIVEN:
        return _as_a_job(case, name, "Your options", case.given, tolerances, tick)
    if name in (DEFAULT, NO_JUMPS):
        settings = replace(case.settings, jumps=name == DEFAULT)
        return _as_a_job(case, name, METHODS[name], settings, tolerances, tick)
    if name in TREE_METHODS:
        return run_on_tree(case, name, tolerances, tick)
    settings = replace(case.settings, algorithm=DEFAULT if name == SCALAR else name)
    if name in BASELINES:
        try:
            BASELINES[name].check(settings)
        except UnsuitableMethod as refusal:
            return MethodResult(name, METHODS[name], "refused", refusal.reason)
    return tune(case, name, settings, tolerances, tick)


def tune(
    case: Case, name: str, settings: Settings, tolerances: Sequence[float], tick: Tick
) -> MethodResult:
    # Both ADMMs start their search from DP-ADMM's default β.
    origin = replace(settings, algorithm="dp-admm") if name == SCALAR else settings
    constants = case.survey(origin)
    grid = _grid(case.baseline(origin, constants).parameters, settings)

    def new_trial(parameters: Parameters) -> Trial:
        def start() -> FittingAgent:
            changes: dict[str, Any] = parameters
            chosen = replace(settings, **changes)
            return case.scalar_ds_admm(chosen) if name == SCALAR else case.baseline(chosen, {})

        return Trial(case, start, parameters, tick)

    search = Search(grid, new_trial)
    search.run(tolerances, settings.max_rounds)
    best, trials = search.best, search.trials.values()
    costs = []
    for tolerance in tolerances:
        found = (trial.curve.cost(tolerance, trial.parameters) for trial in (best, *trials))
        if cost := min(filter(None, found), key=lambda cost: cost.rounds, default=None):
            costs.append(cost)
    ended = "out-of-time" if search.out_of_time else "failed" if best.failure else "max-rounds"
    if len(costs) == len(tolerances) and not search.out_of_time:
        ended = "reached"
    tried = {axis: sorted({float(t.parameters[axis]) for t in trials}) for axis in grid.axes}
    reason = best.failure if ended == "failed" else ""
    return MethodResult(
        name, METHODS[name], ended, reason, best.parameters, best.curve, costs, tried
    )


def _grid(default: dict[str, float], settings: Settings) -> Grid:
    if "mixing_steps" in default:
        return _prox_mudag_grid(default["step"], default["mixing_steps"])
    ((name, value),) = default.items()
    if name == "step" and loss_for(settings).smoothness is not None:
        # Rounds fall in proportion as a gradient step grows, right up to where it diverges.
        return Grid({name: lambda k: value * 2 ** (k / 4)}, [(1,)])
    # Against a penalty, rounds make a wide and bumpy valley: the long move clears the bumps.
    # Far too weak a penalty starts well, as the mean of the peers' own fits, and then stalls on a
    # plateau. The leaps lead off it, to a greater β or a shorter step.
    stiffer = 1 if name == "beta" else -1
    leaps = [(stiffer * k,) for k in range(7, 43, 5)]
    return Grid({name: lambda k: value * 2 ** (k / 2)}, [(3,), (1,)], leaps)


def _prox_mudag_grid(step: float, mixing_steps: float) -> Grid:
    middle = bisect.bisect_left(_MIXING_STEPS, mixing_steps)
    return Grid(
        {
            "step": lambda k: step * 2 ** (k / 3),
            "momentum": lambda k: 1 - 2 ** -(k + 3) if -3 <= k < 20 else None,
            "mixing_steps": lambda k: dict(enumerate(_MIXING_STEPS)).get(middle + k),
        },
        # Less mixing may be stable only with a shorter step or less momentum.
        [(0, 0, -1), (1, 0, 0), (0, 1, 0), (1, 0, 1), (0, 1, 1), (1, -1, 0)],
    )


class _Reached(Exception):
    """Ends a simulation that has nothing more to show."""


def _as_a_job(
    case: Case, name: str, title: str, settings: Settings, tolerances: Sequence[float], tick: Tick
) -> MethodResult:
    curve = Curve()
    chosen: Parameters = {}

    # With no tolerance the peers still sum to steer, but make no stopping test.
    fits = [Fit(replace(each, settings=replace(settings, tol=0))) for each in case.problems]

    def observe(stats: Sequence[JobStats]) -> None:
        """Take the error after each iteration, and after each step of a method that only sums."""
        rounds, steps = stats[0].rounds, stats[0].iterations + stats[0].sums["NewtonTerm"]
        if steps == (curve.iterations[-1] if curve.rounds else 0):
            return
        if curve.rounds and rounds <= SAMPLING * curve.rounds[-1]:
            return
        with np.errstate(all="ignore"):
            error = case.suboptimality(np.mean([fit.estimate() for fit in fits], axis=0))
        if not np.isfinite(error):
            return
        curve.add(steps, rounds, sum(each.traffic.sent_bytes for each in stats), error)
        chosen.update({k: v for k, v in fits[0].chosen.items() if k != "tol"})
        if error <= tolerances[-1]:
            raise _Reached
        tick(rounds, error)

    ended, reason = "max-rounds", ""
    try:
        simulate_fits(fits, case.graph, observe)
    except Diverged:
        ended, reason = "failed", "it diverged"
    except SolverError as failure:
        ended, reason = "failed", str(failure)
    except _Reached:
        ended = "reached"
    except OutOfTime:
        ended = "out-of-time"
    costs = list(filter(None, (curve.cost(tolerance, chosen) for tolerance in tolerances)))
    return MethodResult(name, title, ended, reason, chosen, curve, costs)
