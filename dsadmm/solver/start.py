"""The stage before the first iteration: choose the method's constants, and make the agent."""

from __future__ import annotations

from collections.abc import Sequence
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
from dsadmm.solver.root import RootSolver
from dsadmm.solver.sums import (
    SNAPSHOTS,
    Description,
    Revision,
    RootState,
    Snapshot,
    Stage,
    Start,
    Sum,
    Survey,
)


def start(
    problem: LocalProblem, saved: Pack | None, snapshots: Sequence[Snapshot] = ()
) -> Stage[PeerSolver]:
    """`saved` is an earlier `PeerSolver.state()`, or empty. It is None on all peers or on none."""
    settings, root = problem.settings, RootSolver(problem)
    if root.choices.adaptive:
        return (yield from _start_adaptive(problem, root, saved, {s.round: s for s in snapshots}))
    local, zero = Objective(problem, Frame()), np.zeros(problem.dimension)
    if settings.algorithm != "ds-admm":
        from dsadmm.algorithms.baselines import BASELINES

        method = BASELINES[settings.algorithm]
        survey = Survey(method.survey(problem, local.f))
        if survey.constants:
            survey = yield Sum.of(survey)
        agent = method(problem, local.f, local.g, survey.constants, saved)
        chosen = dict(agent.parameters)
        stiffness = 1 / chosen["step"] if "step" in chosen else 2 * chosen["beta"]
        return PeerSolver(local, agent, Scalar(stiffness, len(zero)), root, chosen)
    assert settings.beta is not None
    rho = Scalar(settings.beta * (2 + settings.tau), len(zero))
    iterate = local.restore(saved, zero, warm=False)
    paper = DSADMM(local.proxes(rho), len(zero), settings.r, settings.tau, saved=iterate)
    return PeerSolver(local, paper, rho, root, {"beta": settings.beta})


def _start_adaptive(
    problem: LocalProblem, root: RootSolver, saved: Pack | None, snapshots: dict[int, Snapshot]
) -> Stage[PeerSolver]:
    settings, state = problem.settings, None
    held = np.pad(np.array(list(snapshots), float), (0, SNAPSHOTS - len(snapshots)))
    zero = np.zeros(problem.dimension)
    if saved:
        barrier, step = float(saved.get("barrier", 0)), saved.get("step", zero)
        iteration = int(saved["stamp"][0])
        state = RootState(iteration, saved["candidate"], saved["memory"], barrier, step, held)
    elif saved is not None:
        state = RootState(0, zero, FIRST_MEMORY, 0.0, zero, held)
    own = Description(problem.column_sums(root.choices.matrices), problem.log_exposure(), state)
    begin: Start = yield Sum(own, lambda total: root.set_up(total, snapshots), Start)
    local, x, revision = Objective(problem, Frame(begin.centre)), begin.point, begin.revision
    if revision.measure is not None:
        curvature = measure_curvature(local, revision.measure, x)
        revision = yield Sum(curvature, lambda total: root.resume(total, begin), Revision)
    assert revision.metric is not None
    rho = local.rho(from_pack(revision.metric))
    # Before the first decision, a fresh start loses next to nothing and keeps the fit's course.
    goes_on = begin.iteration and not begin.snapshot
    iterate = local.restore(saved, x, warm=True) if goes_on else None
    mixing = stretch(problem.graph)
    agent = DSADMM(local.proxes(rho), len(x), settings.r, settings.tau, mixing, iterate, x)
    solver = PeerSolver(local, agent, rho, root, {}, replace(begin, revision=revision))
    if begin.snapshot:
        solver.go_back(snapshots[begin.snapshot])
    else:
        solver.linearise_again()
    return solver
