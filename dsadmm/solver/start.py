"""The stage before the first iteration: choose the method's constants, and make the agent."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm.algorithms.objective import Objective
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Pack
from dsadmm.linalg.metric import Scalar, from_pack
from dsadmm.linalg.moments import Frame
from dsadmm.solver.adaptation import FIRST_MEMORY, measure_curvature, stretch
from dsadmm.solver.peer import PeerSolver
from dsadmm.solver.root import RootSolver, from_zero
from dsadmm.solver.sums import (
    Description,
    Origin,
    Revision,
    RootState,
    Snapshot,
    Stage,
    Start,
    Sum,
    Survey,
)


def start(problem: LocalProblem, saved: Pack | None, recall: Origin) -> Stage[PeerSolver]:
    """`saved` is an earlier `PeerSolver.state()`, or empty. It is None on all peers or on none."""
    root = RootSolver(problem)
    adaptive = root.choices.adaptive
    if adaptive or saved is not None or problem.scaling.is_pending:
        state = None if saved is None else _root_state(saved if adaptive else {}, problem.dimension)
        own = Description.of(problem, adaptive and root.choices.matrices, state)
        begin = yield Sum(own, lambda total: root.set_up(total, recall()), Start)
        problem.scaling.apply(begin.scales)
    else:
        begin = replace(from_zero(problem.dimension), is_described=False)
    local, origin = Objective(problem, Frame(begin.centre)), recall()
    if origin:
        saved = None
        local.recall(origin.parts)
    if adaptive:
        solver = yield from _adaptive(local, root, begin, saved, origin)
    elif problem.settings.algorithm == "ds-admm":
        solver = _paper(local, root, begin, saved)
    else:
        solver = yield from _baseline(local, root, begin, saved, origin)
    if origin:
        solver.go_back(origin)
    else:
        solver.linearise_again()
    return solver


def _root_state(saved: Pack, dimension: int) -> RootState:
    zero = np.zeros(dimension)
    if not saved:
        return RootState(0, zero, FIRST_MEMORY, 0.0, zero)
    barrier, step = float(saved.get("barrier", 0)), saved.get("step", zero)
    return RootState(int(saved["stamp"][0]), saved["candidate"], saved["memory"], barrier, step)


def _adaptive(
    local: Objective, root: RootSolver, begin: Start, saved: Pack | None, origin: Snapshot | None
) -> Stage[PeerSolver]:
    settings, x, revision = local.problem.settings, begin.point, begin.revision
    if revision.measure is not None:
        curvature = measure_curvature(local, revision.measure, x)
        revision = yield Sum(curvature, lambda total: root.resume(total, begin), Revision)
    assert revision.metric is not None
    rho, mixing = local.rho(from_pack(revision.metric)), stretch(local.problem.graph)
    for factor in origin.rescales.tolist() if origin else ():  # one by one, for the same rounding
        rho = rho.scaled(factor)
    # Before the first decision, a fresh start loses next to nothing and keeps the fit's course.
    iterate = local.restore(saved, x, warm=True) if begin.iteration else None
    agent = DSADMM(local.proxes(rho), len(x), settings.r, settings.tau, mixing, iterate, x)
    return PeerSolver(local, agent, rho, root, replace(begin, revision=revision))


def _paper(local: Objective, root: RootSolver, begin: Start, saved: Pack | None) -> PeerSolver:
    settings, dimension = local.problem.settings, len(begin.point)
    assert settings.beta is not None
    rho = Scalar(settings.beta * (2 + settings.tau), dimension)
    iterate = local.restore(saved, begin.point, warm=False)
    agent = DSADMM(local.proxes(rho), dimension, settings.r, settings.tau, saved=iterate)
    return PeerSolver(local, agent, rho, root, begin, {"beta": settings.beta})


def _baseline(
    local: Objective, root: RootSolver, begin: Start, saved: Pack | None, origin: Snapshot | None
) -> Stage[PeerSolver]:
    from dsadmm.algorithms.baselines import BASELINES

    problem = local.problem
    method = BASELINES[problem.settings.algorithm]
    constants = origin.constants if origin else method.survey(problem, local.f)
    if constants and not origin:
        constants = (yield Sum.of(Survey(constants))).constants
    agent = method(problem, local.f, local.g, constants, saved)
    chosen = dict(agent.parameters)
    rho = Scalar(1 / chosen["step"] if "step" in chosen else 2 * chosen["beta"], problem.dimension)
    return PeerSolver(local, agent, rho, root, begin, chosen, constants)
