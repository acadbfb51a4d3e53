"""The stages that fit by DS-ADMM. `algorithms.ds_admm` has the recursion that each peer runs."""

from __future__ import annotations

from dataclasses import dataclass, replace

from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm.linalg.arrays import Array, added
from dsadmm.linalg.metric import Scalar, from_pack
from dsadmm.protocol.stages import Iterate, Stage, Sum
from dsadmm.solver.adaptation import (
    AdaptiveMetric,
    Revision,
    Symptoms,
    Tuning,
    measure_curvature,
    stretch,
)
from dsadmm.solver.fit import Fit
from dsadmm.solver.progress import Watch, iterate_unchanged
from dsadmm.solver.sums import Result


@dataclass(frozen=True)
class Slope:
    """The term of the sum in which DS-ADMM takes over: the loss's slope, in the data's units."""

    value: Array

    def merge(self, other: Slope) -> Slope:
        return added(self, other)


@dataclass(frozen=True)
class Launch:
    """The root's answer that tells every peer where to start DS-ADMM, and in which metric."""

    point: Array
    revision: Revision  # with the first metric
    mean_slope: Array | None  # over the peers, if the fit starts from an earlier result
    result: Result | None = None  # set if there are no rounds left to iterate in


def ds_admm(fit: Fit) -> Stage[Result]:
    """Fit by DS-ADMM, in a metric that the root chooses from the data and revises as it goes."""
    root = _Root(fit)
    launch = yield from root.launch()
    if launch.result is not None:
        return launch.result
    agent = _first_agent(fit, launch)
    watch = Watch(fit, agent, launch.point, root.metric)
    revision = launch.revision
    while True:
        yield from Iterate(agent, watch.decision.pause)
        curvature = None
        if revision.measure is not None:
            curvature = measure_curvature(fit.local, revision.measure, watch.candidate)
        yield from watch.sum_up(agent.rho, Symptoms(curvature, agent.travel()))
        if watch.decision.result is not None:
            return watch.decision.result
        assert watch.decision.revision is not None
        revision = watch.decision.revision
        if agent.between_iterations:  # which it is, except at the round limit
            _revise(fit, agent, revision)


def paper_ds_admm(fit: Fit) -> Stage[Result]:
    """Fit by the paper's method exactly: with a fixed scalar β, from zero, and uncompressed."""
    settings = fit.problem.settings
    dimension = fit.problem.dimension
    assert settings.beta is not None
    fit.chosen |= {"beta": settings.beta, "metric": "scalar"}
    yield from fit.set_up_plainly()
    rho = Scalar(settings.beta * (2 + settings.tau), dimension)
    agent = DSADMM(fit.local.proxes(rho), dimension, settings.r, settings.tau)
    return (yield from iterate_unchanged(fit, agent, rho))


class _Root:
    """Chooses the first metric. At any other peer, `metric` stays None."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self.metric: AdaptiveMetric | None = None

    def launch(self) -> Stage[Launch]:
        """Agree on how to start. That rides on the set-up sum, or else on a sum of slopes."""
        fit = self._fit
        if not fit.is_set_up:
            return (yield from fit.set_up(lambda total: self._answer(total.slope), Launch))
        assert fit.start is not None and fit.start.own_slope is not None
        fit.chosen["jumps"] = 1
        return (
            yield from Sum(
                Slope(fit.start.own_slope),
                lambda total: self._answer(total.value),
                Launch,
                may_end=lambda launch: launch.result is not None,
                answer_at_limit=lambda _: replace(self._answer(None), result=fit.judge.result()),
            )
        )

    def _answer(self, slope: Array | None) -> Launch:
        fit = self._fit
        graph = fit.problem.graph
        tuning = fit.start.tuning if fit.start else Tuning()
        self.metric = AdaptiveMetric(fit.choices, fit.judge, graph, tuning)
        revision = self.metric.first(is_near_the_optimum=fit.start is not None)
        mean_slope = None if slope is None else slope / graph.peers
        return Launch(fit.judge.best, revision, mean_slope)


def _first_agent(fit: Fit, launch: Launch) -> DSADMM:
    """Make this peer's agent, and tilt it if the fit starts from an earlier result."""
    problem = fit.problem
    local = fit.local
    settings = problem.settings
    assert launch.revision.metric is not None
    fit.keep_tuning(launch.revision.tuning)
    agent = DSADMM(
        local.proxes(local.rho(from_pack(launch.revision.metric))),
        problem.dimension,
        settings.r,
        settings.tau,
        stretch=stretch(problem.graph),
        start=launch.point,
        compress=settings.compress,
    )
    if fit.start is not None and fit.start.own_slope is not None and launch.mean_slope is not None:
        own = local.frame.gradient_in(fit.start.own_slope)
        mean = local.frame.gradient_in(launch.mean_slope)
        agent.tilt(own, mean, problem.share * problem.graph.peers)
    return agent


def _revise(fit: Fit, agent: DSADMM, revision: Revision) -> None:
    """Apply the root's revision. Every peer does so between the same two iterations."""
    local = fit.local
    fit.keep_tuning(revision.tuning)
    if revision.average:
        agent.move_to_average()
    if revision.metric is not None:
        agent.change_metric(local.proxes(local.rho(from_pack(revision.metric))))
    elif revision.rescale is not None:
        agent.change_metric(local.proxes(agent.rho.scaled(revision.rescale)))
    if revision.new_window:
        agent.open_window()
