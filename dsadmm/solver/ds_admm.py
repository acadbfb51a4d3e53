"""The stages that fit by DS-ADMM. `algorithms.ds_admm` has the recursion that each peer runs."""

from __future__ import annotations

from dataclasses import dataclass, replace

from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm.algorithms.travel import Travel
from dsadmm.linalg.arrays import Array, added
from dsadmm.linalg.metric import Scalar, from_pack
from dsadmm.protocol.stages import Iterate, Stage, Sum
from dsadmm.solver import tuning
from dsadmm.solver.adaptation import AdaptiveMetric, Review, Revision, Symptoms, Tuning, stretch
from dsadmm.solver.curvature import Curvature
from dsadmm.solver.fit import Fit
from dsadmm.solver.progress import Watch, iterate_unchanged
from dsadmm.solver.steering import Clues, Steering
from dsadmm.solver.sums import Result


@dataclass(frozen=True)
class Slope:
    """The gradient of a peer's loss, in the data's units. It is summed when DS-ADMM takes over."""

    value: Array

    def merge(self, other: Slope) -> Slope:
        return added(self, other)


@dataclass(frozen=True)
class Launch:
    """The root's answer that tells every peer where to start DS-ADMM, and in which metric."""

    point: Array
    revision: Revision  # holds the first metric
    mean_slope: Array | None  # the peers' mean gradient, if the fit starts from an earlier result
    review: Review | None = None  # what the peers are to measure for the first progress sum
    result: Result | None = None  # set if there are no rounds left to iterate in


def ds_admm(fit: Fit) -> Stage[Result]:
    """Fit by DS-ADMM, with extrapolation, in a metric that the root chooses and revises.

    Each pass of the loop iterates for a while, takes one progress sum, and carries out the root's
    orders. The agent goes on iterating while the sum travels.
    """
    launcher = _Launcher(fit)
    launch = yield from launcher.launch()
    if launch.result is not None:
        return launch.result
    agent = _first_agent(fit, launch)
    watch = Watch(fit, agent, launch.point, launcher.steering)
    review = launch.review
    while True:
        yield from Iterate(agent, watch.decision.pause)
        products = agent.measure_residual() if agent.has_a_residual else None
        symptoms = None if review is None else _symptoms(fit, agent, review, watch.candidate)
        yield from watch.sum_up(agent.rho, Clues(products, symptoms))
        if watch.decision.result is not None:
            return watch.decision.result

        orders = watch.decision.orders
        review = orders.review
        if not agent.between_iterations:  # only the round limit ends a sum within an iteration
            continue
        if orders.revision is not None:
            _change_metric(fit, agent, orders.revision)
        elif orders.move is not None:
            agent.extrapolate(orders.move)
        if symptoms is not None:
            agent.mark_origin()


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


class _AveragingAgent(DSADMM):
    """An agent that estimates the model by averaging over itself and its neighbours.

    It is used with the full metric, where the columns are few. With many columns a peer's own u is
    the better estimate, since only that fits the peer's rows closely.
    """

    def estimate(self) -> Array:
        """Return the mean of what the neighbourhood last sent, in which the peers' errors cancel.

        If the loss has a kink, return u, since the slopes that the prox chose hold only there.
        """
        state = self.state
        if state.u_mixed is None or state.row_slopes is not None:
            return state.u
        return (state.u_mixed + state.v_mixed) / 2


class _Launcher:
    """Starts DS-ADMM at every peer. Only the root, which chooses the metric, has `steering`."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self.steering: Steering | None = None

    def launch(self) -> Stage[Launch]:
        """Take one sum, which the root answers with the starting point and the first metric.

        That is the set-up sum, unless another method has already taken it. The peers then sum only
        their gradients at that method's result.
        """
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
        first_tuning = fit.start.tuning if fit.start else Tuning()
        metric = AdaptiveMetric(fit.choices, fit.judge, graph, first_tuning)
        least_pause = 0 if fit.choices.matrices else tuning.WIDE_PAUSE
        self.steering = Steering(metric, fit.problem.dimension, least_pause)
        review = None if fit.start is None else metric.review_near_the_optimum()
        mean_slope = None if slope is None else slope / graph.peers
        return Launch(fit.judge.best, metric.first(), mean_slope, review)


def _first_agent(fit: Fit, launch: Launch) -> DSADMM:
    """Make this peer's agent. If it starts from an earlier result, apply `DSADMM.tilt`."""
    problem = fit.problem
    local = fit.local
    settings = problem.settings
    assert launch.revision.metric is not None
    fit.keep_tuning(launch.revision.tuning)
    kind = _AveragingAgent if fit.choices.matrices else DSADMM
    agent = kind(
        local.proxes(local.rho(from_pack(launch.revision.metric)), tuning.LEEWAY),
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
    agent.open_history()
    agent.mark_origin()
    return agent


def _symptoms(fit: Fit, agent: DSADMM, review: Review, candidate: Array) -> Symptoms:
    """Measure this peer's travel for a review, and its curvature if the root has asked for that."""
    request = review.curvature
    if request is None:
        return Symptoms(Travel.of(agent), curvature=None)
    fit.choices.check(request.block, request.rank)
    return Symptoms(Travel.of(agent), Curvature.of(fit.local, agent, request, candidate))


def _change_metric(fit: Fit, agent: DSADMM, revision: Revision) -> None:
    """Replace or rescale the agent's metric, as the root has ordered."""
    fit.keep_tuning(revision.tuning)
    if revision.metric is None:
        rho = agent.rho.scaled(revision.rescale)
    else:
        rho = fit.local.rho(from_pack(revision.metric))
    agent.change_metric(fit.local.proxes(rho, tuning.LEEWAY))
