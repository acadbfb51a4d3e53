"""One peer's two terms of the objective, in the coordinates that its agent works in."""

from __future__ import annotations

from functools import cache

import numpy as np

from dsadmm.algorithms.ds_admm import Proxes
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.linalg.lasting import prefixed, under
from dsadmm.linalg.metric import Full, Metric
from dsadmm.linalg.moments import Frame
from dsadmm.proxes.data_term import DataTerm

_POINTS, _MULTIPLIERS = ("u", "v"), ("lambda1", "lambda2")


class Quadratic:
    """slopeᵀ·(x − point) + ½‖x − point‖²_hessian, whose prox costs no pass over the rows."""

    def __init__(self, point: Array, slope: Array, hessian: Array) -> None:
        self._point, self._slope, self.hessian = point, slope, hessian
        self._system: tuple[Metric, Metric] | None = None

    def prox(self, rho: Metric, z: Array) -> Array:
        if self._system is None or self._system[0] is not rho:
            self._system = rho, Full(rho.dense() + self.hessian)
        return self._point + self._system[1].solve(rho.times(z - self._point) - self._slope)


class Objective:
    """`f` is the peer's rows' part of the mean loss. `g` is the whole regulariser."""

    def __init__(self, problem: LocalProblem, frame: Frame) -> None:
        self.problem, self.frame = problem, frame
        self.f = DataTerm(problem.rows(), problem.design(frame.centre), problem.total_rows)
        self.g = problem.regularizer()
        self._own_g = self.g.scaled(problem.share)
        self.quadratic: Quadratic | None = None  # while it is set, it stands in for f in the prox

    def rho(self, pooled: Metric) -> Metric:
        """The metric of DS-ADMM's proxes, (2 + τ)·M, from n·M."""
        return pooled.scaled((2 + self.problem.settings.tau) / self.problem.graph.peers)

    def proxes(self, rho: Metric) -> Proxes:
        exact = cache(lambda: self.f.prox(rho))  # it may never be needed, and is costly to set up

        def of_f(z: Array) -> Array:
            return self.quadratic.prox(rho, z) if self.quadratic else exact()(z)

        return Proxes(rho, of_f, self._own_g.prox(rho))

    def warm_starts(self) -> Pack:
        """Of the proxes. A fit of a kinked loss amplifies the rounding that they decide."""
        return self.f.saved() | prefixed("g/", self._own_g.saved())

    def recall(self, warm_starts: Pack) -> None:
        """Before any prox is made."""
        self.f.recall(warm_starts)
        self._own_g.recall(under("g/", warm_starts))

    def save(self, state: Pack) -> Pack:
        """An agent's state in the data's own coordinates, since a restart may change the frame."""
        return (
            state
            | {name: self.frame.model_out(state[name]) for name in _POINTS if name in state}
            | {name: self.frame.gradient_out(state[name]) for name in _MULTIPLIERS if name in state}
        )

    def restore(self, saved: Pack | None, x: Array, warm: bool) -> Pack | None:
        """DS-ADMM's state from `save`. A peer that has lost it starts from the common point x."""
        if saved is None:
            return None
        if "u" not in saved:
            known = self.f.gradient(x) if warm else np.zeros_like(x)  # most of λ2, at a solution
            return {"u": x, "v": x, "lambda1": np.zeros_like(x), "lambda2": known}
        return {name: self.frame.model_in(saved[name]) for name in _POINTS} | {
            name: self.frame.gradient_in(saved[name]) for name in _MULTIPLIERS
        }
