"""The root's second method beside DS-ADMM: Newton's with the whole matrix, else L-BFGS.

Its dual points feed the certificate. If jumps are allowed, its points are also proposed as the
model, and the peers jump to one that is clearly better than their own.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from dsadmm.algorithms.lbfgs import LBFGS
from dsadmm.algorithms.newton import Descent, Newton, NewtonRequest, NewtonTerm, newton_step
from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array, Indices, Pack
from dsadmm.linalg.lasting import Lasting
from dsadmm.linalg.moments import Moments
from dsadmm.losses import DataFit
from dsadmm.regularizers import Regularizer
from dsadmm.regularizers.norms import Norms
from dsadmm.solver import tuning
from dsadmm.solver.certificate import Certificate
from dsadmm.solver.choices import Choices
from dsadmm.solver.sums import Finder


class Proposals(Lasting):
    """Decides what the next sum asks for. Points are in centred coordinates."""

    lasting = ("leading", "_whole", "_gap", "_idle", "_retry_at", "_own", "_jump_at", "_move_at")

    def __init__(self, choices: Choices, loss: DataFit, g: Regularizer, columns: Moments) -> None:
        self.request: NewtonRequest | None = None
        self.leading = False  # whether DS-ADMM works on Newton's quadratic in place of the loss
        self.method: Descent | None = None
        self._choices, self._loss, self._g, self._columns = choices, loss, g, columns
        self._quasi = choices.jumps and loss.smoothness is not None and type(g) is Norms
        self._whole = choices.matrices  # whether the whole matrix may be summed by now
        self._gap, self._idle, self._retry_at = math.inf, 0, 0
        self._own, self._jump_at, self._move_at = math.inf, 0.0, 0.0

    @property
    def finder(self) -> Finder:
        """The method whose points are proposed."""
        return Finder.LBFGS if isinstance(self.method, LBFGS) else Finder.NEWTON

    def begin(self, x: Array, barrier: float | None) -> None:
        """Start from the set-up sum alone, or with the `barrier` saved at x."""
        self.leading = self._choices.jumps and self._whole
        if self.leading or self._quasi:
            self._start(x, barrier)

    def came_by(self, step: Array) -> None:
        """Ask the first sum for the dual point of the step that led to the start."""
        if self.leading and self.method:
            self.request = self.method.request = replace(self.method.request, step=step)

    def saved(self) -> Pack:
        return super().saved() | (self.method.saved() if self.method else {})

    def go_back(self, saved: Pack, request: NewtonRequest | None) -> None:
        """Start as it was `saved`, when this was asked."""
        self.recall(saved)
        if request and request.point is not None:
            self._start(request.point, request.barrier)
            assert self.method
            self.method.recall(saved)
            self.method.request = request
        self.request = request

    def advance(
        self, total: NewtonTerm | None, x: Array, proof: Certificate, iteration: int
    ) -> None:
        """Take in a sum. x is the best model so far."""
        last, self.request, method = self.request, None, self.method
        whole, jumps = iteration >= self._choices.matrices_from, self._choices.jumps
        wanted = proof.possible and (last or self._retry_at or proof.nearly_there)
        if whole and not self._whole:
            self._whole, self._retry_at, method = True, 0, None
        with suppress(SolverError):  # far from the optimum, a subproblem can be too hard
            if method is not None:
                self._go_on(method, total, x, proof, iteration)
            elif iteration >= self._retry_at and (wanted or jumps) and (whole or self._quasi):
                self._gap = math.inf
                self._start(x, proof.least if self._loss.smoothness is None else 0.0)
            elif wanted and not whole:
                self.request = self._repair(last, total, x, proof)
        if self.request is None:
            self.method, self.leading = None, False

    def _go_on(
        self,
        method: Descent,
        total: NewtonTerm | None,
        x: Array,
        proof: Certificate,
        iteration: int,
    ) -> None:
        self._retry_at = 2 * iteration
        if total is None or not self._gets_on(method, proof):
            return
        method.advance(total, self._choices.tol)
        behind = method.least > proof.least + proof.allowed
        if isinstance(method, LBFGS) and behind and iteration >= self._move_at:
            method.move_to(x)
            self._move_at = tuning.JUMP_SPACING * iteration
        self.request = method.request

    def _start(self, x: Array, barrier: float | None) -> None:
        g, columns = self._g, self._columns
        self.method = (
            Newton(self._loss, g, columns, x, barrier)
            if self._whole
            else LBFGS(g, columns, x, self._block)
        )
        self.request = self.method.request

    def is_clearly_better(
        self, objective: float, own: float, allowed: float, iteration: int
    ) -> bool:
        """Whether to jump to a proposal. `own` is the objective of DS-ADMM's latest candidate."""
        self._own = self._own if self.leading else min(self._own, own)
        due = self.leading or iteration >= self._jump_at
        if not (due and objective < self._own - allowed):
            return False
        self._own, self._jump_at = objective, tuning.JUMP_SPACING * iteration
        return True

    def _gets_on(self, method: Descent, proof: Certificate) -> bool:
        """A method is dropped once its gap stands still, or its bound is all that was wanted."""
        gap = method.least - proof.bound + method.request.barrier
        self._idle = 0 if gap < self._gap - 1e-3 * proof.allowed else self._idle + 1
        self._gap = min(gap, self._gap)
        if not self._choices.jumps and method.least - proof.bound <= proof.allowed / 2:
            self._retry_at = 1 << 62
            return False
        return self._idle < tuning.IDLE_STEPS and not (
            self.leading and method.steps >= tuning.NEWTON_STEPS
        )

    def _repair(
        self, last: NewtonRequest | None, total: NewtonTerm | None, x: Array, proof: Certificate
    ) -> NewtonRequest | None:
        """One Newton step in a few columns, from the peers' own duals."""
        step, inside = None, self._block(x)
        if total is not None and last is not None and last.columns is not None:
            step = newton_step(self._g, self._columns, last.columns, total, x)
        width = tuning.KINK_WIDTH * proof.residual()
        return NewtonRequest(None, step, width, inside) if len(inside) else None

    def _block(self, x: Array) -> Indices:
        return self._choices.block(self._columns, x if self._g.l1 else None, intercept=True)
