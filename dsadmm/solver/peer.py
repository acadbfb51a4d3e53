"""One peer's mathematics: its agent, its terms of the network-wide sums, and what it does with
the root's decisions. The root's side is in `steering`.
"""

from __future__ import annotations

import numpy as np

from dsadmm.algorithms.agent import Agent
from dsadmm.algorithms.baselines import BASELINES
from dsadmm.algorithms.ds_admm import DSADMM, Proxes
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg import moments, sketch
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Metric, Scalar
from dsadmm.linalg.moments import Frame, Moments
from dsadmm.losses import loss_for
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import regularizer_for
from dsadmm.solver import adaptation as penalty
from dsadmm.solver.choices import Choices, check
from dsadmm.solver.decision import Decision
from dsadmm.solver.root import RootSolver

__all__ = ["PeerSolver", "check"]

_POINTS = ("u", "v", "candidate")
_MULTIPLIERS = ("lambda1", "lambda2")
_NEWEST = ("stamp", "candidate", "memory")  # after a restart, taken from the peer furthest on


class PeerSolver:
    """`saved` is an earlier `state()`, which may be empty. It is None on all peers or on none."""

    def __init__(self, problem: LocalProblem, saved: Pack | None) -> None:
        self.agent: Agent | None = None  # None while set-up sums are owed
        self._problem, self._saved, self._choices = problem, saved, Choices.of(problem)
        settings = problem.settings
        self._loss = loss_for(settings)
        self._g = regularizer_for(settings, problem.total_rows, problem.shard.X.shape[1])
        self._frame = Frame()
        self._f = self._data_term(None)
        self._rho: Metric = Scalar(1.0, problem.dimension)
        self._steering: RootSolver | None = None  # at the root alone
        self._asked: Pack = {}  # the last decision's arrays
        self._candidate = np.zeros(problem.dimension)
        self._memory = penalty.FIRST_MEMORY
        self._earlier = 0  # iterations before this epoch
        self._parameters: dict[str, float] = {}
        self._survey: Pack = {}
        if settings.algorithm in BASELINES:
            self._survey = BASELINES[settings.algorithm].survey(problem, self._f)
            if not self._survey:
                self._start_baseline({})
        elif settings.beta is not None:
            self._parameters = {"beta": settings.beta}
            self._start(Scalar(settings.beta, problem.dimension), stretch=1.0)

    def report(self, last: bool) -> Pack:
        """This peer's term of the next sum."""
        if self.agent is None:
            return self._survey or self._set_up_term()
        f, x, asked = self._f, self._candidate, self._asked
        u, slope = self.agent.estimate()
        offset = u - x
        own_offset = self._frame.model_out(offset)
        judged = bool(self._choices.tol) and not last
        planar = judged and (not self._choices.tangents or "probe" in asked)
        plane = f.value(u) - slope @ offset if planar else 0.0
        figures = np.array([f.value(x), plane, own_offset @ own_offset])
        term = {"offset": offset, "slope": slope, "figures": figures}
        if not asked:
            term |= moments.measure(self._problem.shard, full=False)
        if "mean_point" in asked:
            term["at_mean"] = np.array([f.value(asked["mean_point"])])
        if last:
            return term
        if judged and self._choices.tangents:
            term["gradient"] = f.gradient(x)
        if "weigh" in asked:
            term |= self._weigh()
        if "probe" in asked:
            term["hessian"] = self._least_curvature()
        if isinstance(self.agent, DSADMM) and (window := self.agent.window) is not None:
            term["travel"] = window.travel(self._rho)
        return term

    def merge(self, a: Pack, b: Pack) -> Pack:
        if self.agent is None and self._survey:
            return {name: np.maximum(a[name], b[name]) for name in a}
        special = moments.merge(a, b) if "scatter" in a else {}
        if "gram" in a:
            special["spread"] = np.hypot(a["spread"], b["spread"])
        if "stamp" in a:
            newest = a if a["stamp"][0] >= b["stamp"][0] else b
            special |= {name: newest[name] for name in _NEWEST}
        return {name: special[name] if name in special else a[name] + b[name] for name in a}

    def decide(self, total: Pack, last: bool) -> Decision:
        """Called at the tree's root alone."""
        if self.agent is None and self._survey:
            return Decision(arrays=total)
        if self._steering is None:
            full = self.agent is None and self._choices.matrices
            columns = Moments(total, self._problem.settings.intercept, full)
            self._steering = RootSolver(self._problem, self._g, columns, total.get("memory"))
        x, iteration = self._candidate, self._iteration
        if self.agent is None:
            return Decision(arrays=self._steering.set_up(total, x, iteration))
        return self._steering.decide(total, x, self._rho, iteration, last)

    def apply(self, decision: Decision) -> None:
        """Called on every peer, between the same two iterations."""
        arrays = decision.arrays
        if self.agent is None and self._survey:
            self._start_baseline(arrays)
            return
        self._asked, self._candidate = arrays, arrays["candidate"]
        self._memory = arrays.get("memory", self._memory)
        metric = penalty.from_pack(arrays, self._problem.dimension)
        if self.agent is None:
            self._finish_set_up(arrays, metric)
        elif isinstance(self.agent, DSADMM):
            if "average" in arrays:
                self.agent.move_to_average()
            if metric is not None:
                self.agent.change_metric(self._proxes(self._rho_of(metric)))
            elif "rescale" in arrays:
                self.agent.change_metric(self._proxes(self._rho.scaled(arrays["rescale"][0])))
            if "window" in arrays:
                self.agent.open_window()

    def objective_share(self, model: Array) -> float:
        """f_i + g_i at a model in the data's own units."""
        x = self._frame.model_in(model)
        return self._f.value(x) + self._problem.share * self._g.value(x)

    def state(self) -> Pack:
        """In the data's own units and free of the metric, since a restart may change both."""
        if self.agent is None:
            return self._saved or {}
        state = self.agent.state() | {
            "candidate": self._candidate,
            "memory": self._memory,
            "stamp": np.array([self._iteration], dtype=float),
        }
        frame = self._frame
        state |= {name: frame.model_out(state[name]) for name in _POINTS if name in state}
        state |= {name: frame.gradient_out(state[name]) for name in _MULTIPLIERS if name in state}
        return state

    def estimate(self) -> Array:
        """This peer's u_i, in the data's own units."""
        x = self._candidate if self.agent is None else self.agent.estimate()[0]
        return self._frame.model_out(x)

    def describe(self) -> dict[str, str | float]:
        """What the peers chose."""
        chosen: dict[str, str | float] = {"tol": self._choices.tol, **self._parameters}
        if self._problem.settings.algorithm == "ds-admm":
            chosen["metric"] = self._choices.metric
        if self._choices.adaptive:
            chosen["metric_scale"], chosen["metric_changes"] = self._memory[:2].tolist()
        return chosen

    @property
    def _iteration(self) -> int:
        return self._earlier + (0 if self.agent is None else self.agent.iterations)

    def _data_term(self, centre: Array | None) -> DataTerm:
        problem = self._problem
        design = Design(problem.shard.X, problem.settings.intercept, centre)
        return DataTerm(self._loss, design, problem.shard.y, problem.total_rows)

    def _set_up_term(self) -> Pack:
        if "weigh" in self._asked:
            return self._weigh() | {"figures": np.array([self._f.value(self._candidate)])}
        term = moments.measure(self._problem.shard, self._choices.matrices)
        if self._saved is not None:
            blank = {"stamp": np.zeros(1), "candidate": self._candidate, "memory": self._memory}
            term |= {name: self._saved.get(name, blank[name]) for name in _NEWEST}
        return term

    def _finish_set_up(self, arrays: Pack, metric: Metric | None) -> None:
        if "centre" in arrays:
            self._frame = Frame(arrays["centre"])
            self._f = self._data_term(arrays["centre"])
        if "stamp" in arrays:
            self._earlier = int(arrays["stamp"][0])
        if metric is not None:
            self._start(
                metric.scaled(1 / self._problem.graph.peers), penalty.stretch(self._problem.graph)
            )

    def _start(self, metric: Metric, stretch: float) -> None:
        problem, settings, x = self._problem, self._problem.settings, self._candidate
        self._g_i = self._g.scaled(problem.share)
        proxes = self._proxes(metric.scaled(2 + settings.tau))
        saved, frame = self._saved, self._frame
        if saved:
            saved = {name: frame.model_in(saved[name]) for name in _POINTS} | {
                name: frame.gradient_in(saved[name]) for name in _MULTIPLIERS
            }
        elif saved is not None:
            # This peer has lost all. At a solution, λ2 is most of its gradient.
            known = self._f.gradient(x) if self._earlier else np.zeros_like(x)
            saved = {"u": x, "v": x, "lambda1": np.zeros_like(x), "lambda2": known}
        self.agent = DSADMM(proxes, problem.dimension, settings.r, settings.tau, stretch, saved, x)

    def _start_baseline(self, constants: Pack) -> None:
        problem = self._problem
        method = BASELINES[problem.settings.algorithm]
        self.agent = agent = method(problem, self._f, self._g, constants, self._saved)
        self._parameters = parameters = dict(agent.parameters)
        stiffness = 1 / parameters["step"] if "step" in parameters else 2 * parameters["beta"]
        self._rho = Scalar(stiffness, problem.dimension)

    def _rho_of(self, metric: Metric) -> Metric:
        return metric.scaled((2 + self._problem.settings.tau) / self._problem.graph.peers)

    def _proxes(self, rho: Metric) -> Proxes:
        self._rho = rho
        return Proxes(rho, self._f.prox(rho), self._g_i.prox(rho))

    def _weigh(self) -> Pack:
        f, rows = self._f, self._problem.total_rows
        predictions = f.design.times(self._asked.get("anchor", self._candidate))
        weights = penalty.row_weights(self._loss, predictions, f.y, self._asked["weigh"][0])
        if "outlying" in self._asked:
            # A row's dual range shrinks, and its primal range grows, with its size.
            weights /= 1 + Design(self._problem.shard.X, False).kernel_diagonal(
                self._asked["outlying"]
            )
        term = moments.weigh(f.design, weights, rows, self._choices.matrices)
        if "sketch" in self._asked:
            rank = int(self._asked["weigh"][1])
            term |= sketch.measure(f.design, weights / rows, self._asked["sketch"], rank)
        return term | {"level": np.array([weights.sum() / rows])}

    def _least_curvature(self) -> Array:
        f, weights = self._f, None
        if self._choices.tangents:
            ends = (f.design.times(x) for x in (self._candidate, self._asked["probe"]))
            weights = np.minimum(*(self._loss.curvature(p, f.y) for p in ends))
        centre = self._asked.get("centre")
        design = f.design if centre is None else self._data_term(centre).design
        return moments.upper(design.gram(weights)) / f.total_rows
