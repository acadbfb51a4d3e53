"""L-BFGS, with one sum of gradients for each step. It suits a smooth loss on wide data.

With an l1 term, a step stays in one orthant, and coefficients that would leave it become zero
(Andrew and Gao's OWL-QN).
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from dsadmm.algorithms.newton_rows import NewtonRequest, NewtonTerm
from dsadmm.linalg.arrays import Array, Indices
from dsadmm.linalg.metric import Diagonal, Metric
from dsadmm.linalg.moments import Moments
from dsadmm.protocol.stages import Stage
from dsadmm.regularizers import Regularizer
from dsadmm.solver.descent import LineSearch, Steps, descend, newton_step, summed_metric
from dsadmm.solver.fit import Fit
from dsadmm.solver.sums import Result

# The method remembers pairs (s, y) of a step and the change that it made in the gradient.
_MEMORY = 30  # the most pairs
_MEMORY_CELLS = 1 << 23  # a long model keeps fewer, with about this many numbers in all their steps
# Sparse columns differ so much that wide data does best if each is scaled by this power of its
# curvature with the ridge, over the ridge alone.
_SPARSE_SCALING = 0.25


def lbfgs(fit: Fit) -> Stage[Result]:
    """Fit by L-BFGS."""
    choices = fit.choices

    def block(x: Array, is_near_the_end: bool) -> Indices:
        if choices.matrices and not is_near_the_end:  # only the proof needs the whole matrix
            return np.arange(choices.unpenalised, len(x))
        return choices.dual_block(fit.judge.columns, fit.judge.g, x)

    def steps() -> Steps:
        judge = fit.judge
        return lbfgs_steps(judge.g.scaled(1.0), judge.columns, judge.best, choices.tol, block)

    return descend(fit, steps, most_steps=math.inf)


def lbfgs_steps(
    g: Regularizer, columns: Moments, x: Array, tol: float, block: Callable[[Array, bool], Indices]
) -> Steps:
    """Yield the points of L-BFGS from x on.

    `block(x, is_near_the_end)` names the few columns whose matrix is to be summed at x.
    """
    penalised = np.arange(len(x)) < g.features
    search = LineSearch.before(x)
    l1 = g.l1 * penalised
    pairs: deque[tuple[Array, Array]] = deque(maxlen=min(_MEMORY, 3 + _MEMORY_CELLS // len(x)))
    direction = np.zeros_like(x)
    orthant = np.zeros_like(x)  # the signs that the coefficients must keep; 0 allows either
    dual_step = None
    is_near_the_end = False
    while True:
        inside = block(x, is_near_the_end)
        total = yield NewtonRequest(x, dual_step, columns=inside)
        dual_step = None
        objective = total.loss + g.value(x)
        ridge = _ridge(g, x, penalised)
        gradient = total.slope + ridge * x

        moved = x - search.x
        change = gradient - search.slope - _ridge(g, search.x, penalised) * search.x
        if moved @ change > 0:
            pairs.append((moved, change))
        if not search.is_downhill(objective):
            # The line to a point that was held in its orthant may rise from the very start.
            direction = search.shortening(x, objective, total.slope, g) * direction
            x = _held_in(orthant, search.x + direction)
            continue
        search.accept(x, objective, total.slope)

        # The steepest slope with the l1 term, and the coordinates that it would move.
        gradient += np.where(x != 0, l1 * np.sign(x), -np.clip(gradient, -l1, l1))
        free = np.flatnonzero((x != 0) | (gradient != 0) | (l1 == 0))
        guess = _first_guess(columns, inside, total, penalised, g.l2).block(free, ridge)
        direction = np.zeros_like(x)
        direction[free] = -_two_loops(guess, _restricted(pairs, free), gradient[free])

        # Near the end, a Newton step in the block makes the rows' slopes into a dual point.
        is_near_the_end = bool(-gradient @ direction <= tol * objective)
        if is_near_the_end and len(inside):
            dual_step = newton_step(g, columns, inside, total, x)
        orthant = np.where(x != 0, x, -gradient) * (l1 > 0)
        x = _held_in(orthant, x + direction)


def _held_in(orthant: Array, x: Array) -> Array:
    """Return x, with a zero wherever its sign is against the orthant's."""
    return np.where(x * orthant < 0, 0.0, x)


def _ridge(g: Regularizer, x: Array, penalised: NDArray[np.bool_]) -> Array:
    """Return the diagonal whose product with x is the gradient of g's smooth part."""
    norm = float(np.linalg.norm(x[penalised]))
    return np.where(penalised, g.l2 + (g.l2_norm / norm if norm else 0.0), 0.0)


def _first_guess(
    columns: Moments, inside: Indices, total: NewtonTerm, penalised: NDArray[np.bool_], l2: float
) -> Metric:
    """Guess the loss's Hessian, up to a factor."""
    diagonal = max(total.level, 1e-30) * columns.squares * columns.typical**2
    if columns.rows >= len(diagonal):
        return summed_metric(columns, inside, total, diagonal)
    # With fewer rows, most of the curvature is g's, in one cluster that scaling would spread.
    mean = diagonal @ ~columns.flat / len(diagonal)
    if columns.is_sparse and mean > 0:
        least = l2 or mean
        return Diagonal(least * np.expm1(_SPARSE_SCALING * np.log1p(diagonal / least)))
    return Diagonal(np.where(penalised & (mean > 0), mean, diagonal))


def _restricted(pairs: Iterable[tuple[Array, Array]], free: Indices) -> list[tuple[Array, Array]]:
    """Cut the pairs down to the free coordinates, and keep those that still curve upwards."""
    cut = ((s, y) if len(free) == len(s) else (s[free], y[free]) for s, y in pairs)
    return [(s, y) for s, y in cut if s @ y > 0]


def _two_loops(guess: Metric, pairs: list[tuple[Array, Array]], gradient: Array) -> Array:
    """Multiply the gradient by the inverse Hessian that `guess` and the pairs (s, y) imply."""
    weights = []
    for s, y in reversed(pairs):
        weights.append(s @ gradient / (s @ y))
        gradient = gradient - weights[-1] * y
    step = guess.solve(gradient)
    if pairs:
        s, y = pairs[-1]
        step *= s @ y / (y @ guess.solve(y))
    for (s, y), weight in zip(pairs, reversed(weights), strict=True):
        step += (weight - y @ step / (s @ y)) * s
    return step
