"""Proximal Newton's method, with one sum of gradients and Hessians for each step.

A loss with a kink is smoothed by a logarithmic barrier that shrinks from step to step, which makes
this a primal-dual interior-point method. `algorithms.newton_rows` has the peers' side of both.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dsadmm.algorithms.newton_rows import NewtonRequest, NewtonTerm
from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array, Shard
from dsadmm.linalg.moments import Moments
from dsadmm.losses import DataFit
from dsadmm.protocol.stages import Stage
from dsadmm.regularizers import Regularizer
from dsadmm.solver import tuning
from dsadmm.solver.descent import LineSearch, Steps, definite, descend, newton_step
from dsadmm.solver.fit import Fit
from dsadmm.solver.sums import Result
from dsadmm.task import Target

_CENTRING = 0.2  # the next barrier is this part of the present duality gap
_FINEST_BARRIER = 0.3  # it stays above this part of the gap that the tolerance allows


def newton(fit: Fit) -> Stage[Result]:
    """Fit by Newton's method. The first step comes from the set-up sum alone."""

    def steps() -> Steps:
        judge = fit.judge
        loss = judge.loss
        g = judge.g.scaled(1.0)
        columns = judge.columns
        x = judge.best
        if fit.start is not None:
            barrier = fit.start.barrier
        else:
            barrier = _first_barrier(loss, columns)
            with suppress(SolverError):
                x = _step_from_a_constant(loss, g, columns, x)
        return newton_steps(loss, g, columns, x, fit.choices.tol, barrier)

    return descend(fit, steps, tuning.NEWTON_STEPS)


def newton_steps(
    loss: DataFit, g: Regularizer, columns: Moments, x: Array, tol: float, barrier: float = 0.0
) -> Steps:
    """Yield the points of Newton's method from x on. A loss with a kink needs a `barrier`."""
    every = np.arange(len(x))
    search = LineSearch.before(x)
    # The Hessian of a quadratic loss has come with the set-up sum.
    wanted = None if loss.is_quadratic and columns.gram is not None else every
    # A survival model that ranks all times rightly can grow for ever, along a direction whose
    # curvature is soon lost to rounding. So it is doubled, for as long as that helps.
    doubles = loss.target is Target.TIME and g.is_zero
    least = math.inf
    steps_uphill = 0
    triangle = None  # of the latest Hessian
    step = None
    keeps_hessian = False
    while True:
        total = yield NewtonRequest(x, step, barrier, None if keeps_hessian else wanted)
        step = None
        keeps_hessian = False
        objective = total.loss + g.value(x)
        least = min(least, objective)

        if not (barrier or search.is_downhill(objective)):
            steps_uphill += 1
            doubles = doubles and not _is_in_order(total)
            if steps_uphill > 1 and loss.rounding is not None:
                # Here the loss is all but kinked, so go back and use the interior-point form.
                x = search.x
                barrier = search.objective
            else:
                x = search.retreat(x, objective, total.slope, g)
            continue
        search.accept(x, objective, total.slope)
        if doubles and _is_in_order(total):
            x = 2 * x
            continue

        if barrier:
            finest = _FINEST_BARRIER * max(tol, 1e-13) * least
            barrier = max(min(barrier, _CENTRING * _gap(total, x, objective)), finest, 1e-100)
        is_fresh = total.triangle is not None
        if is_fresh:
            triangle = total.triangle
        step = newton_step(g, columns, every, replace(total, triangle=triangle), x)
        # After a short step the next sum is likely the last, and its Hessian would be wasted. Old
        # curvatures still give a dual point, if each row has a smooth term of its own.
        decrease = g.value(x) - g.value(x + step) - total.slope @ step
        is_short = decrease < tol**0.5 * objective
        keeps_hessian = is_fresh and is_short and loss.has_row_terms and loss.rounding is None
        x = x + search.trusted(step, loss, columns)


def _gap(total: NewtonTerm, x: Array, objective: float) -> float:
    """Estimate the duality gap at x, from the rows' dual point."""
    if total.dual is None:
        return objective / _CENTRING
    return min(
        objective / _CENTRING, total.loss - total.dual.height() - float(total.dual.slope @ x)
    )


def _is_in_order(total: NewtonTerm) -> bool:
    """Whether the model ranks every pair of times rightly, so that its concordance is 1."""
    if total.score is None:
        return False
    concordant, pairs = total.score[0], total.score[1]
    return concordant >= (1 - 1e-12) * pairs > 0


def _first_barrier(loss: DataFit, columns: Moments) -> float:
    """Return a barrier as wide as a typical residual or margin, or 0 for a smooth loss."""
    if loss.smoothness is not None:
        return 0.0
    if loss.classifies:
        return 1.0
    return columns.target_variance**0.5 or columns.target_size or 1.0


def _step_from_a_constant(loss: DataFit, g: Regularizer, columns: Moments, x: Array) -> Array:
    """Return the point that a Newton step reaches from the constant model x, with no further sum.

    While all rows have one prediction, the set-up sum has all that a step needs. A loss for which
    it does not gets x back.
    """
    if not (loss.has_row_terms and (loss.classifies or loss.on_residuals)):
        return x
    assert columns.gram is not None and columns.cross is not None
    # The Hessian is level·gram, and the gradient is −pull·cross.
    level = pull = loss.secant(columns.target_mean, columns.target_variance, columns.rows)
    cross = columns.cross.copy()
    if loss.classifies:
        one_row = loss.on(Shard(np.zeros((1, 0)), np.ones(1)))
        level = float(one_row.hessian(np.zeros(1)).diagonal[0]) or 1.0
        pull = -float(one_row.slope(np.zeros(1))[0])
        if columns.frame.centre is not None:
            cross[-1] = columns.target_mean
    metric = definite(level * columns.gram, level * columns.squares, columns.flat)
    return x + g.step(metric, x, -pull * cross)
