"""Looks for the dual points that prove an iterating method's model. It never changes the model.

The rows' slopes at the peers' own estimates are seldom feasible: with an intercept, for one, they
must sum to zero. A Newton step makes them so. Where the whole matrix may be summed, the search
follows Newton's method until its bound is tight. Otherwise it takes single steps in a few columns.
"""

from __future__ import annotations

import math
from contextlib import suppress

from dsadmm.algorithms.newton_rows import NewtonRequest, NewtonTerm
from dsadmm.errors import SolverError
from dsadmm.solver import tuning
from dsadmm.solver.choices import Choices
from dsadmm.solver.descent import Descent, newton_step
from dsadmm.solver.judge import Judge
from dsadmm.solver.newton import newton_steps


class DualSearch:
    """Chooses, at the root, what each progress sum asks for. It begins once progress slows."""

    def __init__(self, choices: Choices, judge: Judge) -> None:
        self.request: NewtonRequest | None = None  # for the next sum
        self._choices = choices
        self._judge = judge
        self._g = judge.g.scaled(1.0)
        self._descent: Descent | None = None
        self._has_begun = False
        self._retry_at = 0.0  # the iteration from which Newton's method may begin again

    @property
    def is_in_a_hurry(self) -> bool:
        """Whether the next sum should come with no pause."""
        return self._descent is not None

    def advance(self, total: NewtonTerm | None, iteration: int) -> None:
        """Take in the total for `request`, and make the next."""
        proof = self._judge.certificate
        last = self.request
        self.request = None
        if not (proof.is_provable and (self._has_begun or proof.nearly_there)):
            return
        self._has_begun = True
        if iteration < self._choices.matrices_from:
            with suppress(SolverError):
                self.request = self._step_in_a_block(last, total)
            return
        if self._descent is not None and total is not None:
            self._follow(self._descent, total, iteration)
        elif iteration >= self._retry_at:
            self._descent = self._begin_newton()
        if self._descent is not None:
            self.request = self._descent.request

    def _begin_newton(self) -> Descent:
        judge = self._judge
        tol = self._choices.tol
        barrier = judge.best_objective if judge.loss.smoothness is None else 0.0
        steps = newton_steps(judge.loss, self._g, judge.columns, judge.centred_best, tol, barrier)
        return Descent(steps, self._g)

    def _follow(self, descent: Descent, total: NewtonTerm, iteration: int) -> None:
        """Take the next Newton step, unless the bound is tight enough or the method has stalled."""
        proof = self._judge.certificate
        if descent.best_objective - proof.bound <= proof.allowed / 2:
            self._descent = None
            self._retry_at = math.inf
        elif not descent.advance(total, proof):
            self._descent = None
            self._retry_at = 2 * iteration

    def _step_in_a_block(
        self, last: NewtonRequest | None, total: NewtonTerm | None
    ) -> NewtonRequest | None:
        """Ask for the dual point of a step from the last sum, and for the next step's matrix."""
        judge = self._judge
        x = judge.centred_best
        step = None
        if total is not None and last is not None and last.columns is not None:
            step = newton_step(self._g, judge.columns, last.columns, total, x)
        inside = self._choices.dual_block(judge.columns, self._g, x)
        if not len(inside):
            return None
        kink_width = tuning.KINK_WIDTH * judge.certificate.residual()
        return NewtonRequest(point=None, step=step, barrier=kink_width, columns=inside)
