"""Standard errors, from the summed information at a model with no regulariser.

The first sum may show that one more Newton step would still move an estimate by a visible part of
its error. A second is then taken at that point. Steps that don't shrink mean separation.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dsadmm.errors import SolverError
from dsadmm.job.findings import Inference
from dsadmm.linalg.arrays import Array, Indices, added, symmetric, upper
from dsadmm.linalg.cholesky import Cholesky
from dsadmm.losses.rows import Hessian
from dsadmm.protocol.stages import Stage, Sum
from dsadmm.solver.fit import Fit
from dsadmm.solver.sums import Result
from dsadmm.task import Target

_SETTLED = 3e-5  # a step that moves the estimates by fewer standard errors is the last
_ALIASED = 1e-11  # a column is aliased if those before it explain all but this part of its variance
# The likelihood is flat along a step whose `gain` is less than this and whose `move` is more, as
# when one prediction moves by 0.1.
_FLAT = 0.01
_LEAST_DISPERSION = 1e-10  # steps are judged by no less, since a perfect fit's is only rounding
_MOST_SUMS = 30
_NO_COEFFICIENTS = np.zeros(0, np.intp)


@dataclass(frozen=True)
class Information:
    """One sum's term: some rows' mean loss and its derivatives. The matrices are triangles."""

    loss: float
    saturated: float
    pearson: float | None  # Pearson's χ², if the family has a dispersion
    slope: Array
    hessian: Array
    expected: Array | None  # Fisher's information, where that is not the Hessian
    sandwich: Array | None
    null: Array | None  # Cox's Hessian at zero, which shows what is constant in every risk set

    def merge(self, other: Information) -> Information:
        return added(self, other)


@dataclass(frozen=True)
class Verdict:
    """One sum's answer: a point at which to sum again, or the final point with its errors."""

    point: Array
    objective: float
    inference: Inference | None = None

    @property
    def ended(self) -> bool:
        return self.inference is not None


def infer(fit: Fit, result: Result) -> Stage[tuple[Result, Inference]]:
    """Return the result, polished by any further Newton steps, with its standard errors."""
    root = _Root(fit)
    x = fit.local.frame.model_in(result.model)
    is_first = True
    while True:
        term = _information(fit, x, is_first)
        answer = partial(root.answer, x)
        verdict = yield from Sum(term, answer, Verdict, may_end=lambda verdict: verdict.ended)
        x = verdict.point
        is_first = False
        if verdict.inference is not None:
            bound = result.lower_bound
            if bound:
                bound = min(bound, verdict.objective)
            model = fit.local.frame.model_out(x)
            polished = replace(result, model=model, objective=verdict.objective, lower_bound=bound)
            return polished, verdict.inference


def _information(fit: Fit, x: Array, is_first: bool) -> Information:
    """Work out this peer's term at x."""
    f = fit.local.f
    every = np.arange(fit.problem.dimension)

    def triangle(hessian: Hessian) -> Array:
        return upper(hessian.gram(f.design, every))

    null = None
    if is_first and f.loss.target is Target.TIME:
        null = triangle(f.rows.hessian(np.zeros(f.design.rows)))
    p = f.design.times(x)
    expected = f.rows.expected_hessian(p)
    is_robust = fit.problem.settings.inference == "robust"
    return Information(
        loss=f.rows.total(p) / f.total_rows,
        saturated=f.rows.saturated(),
        pearson=f.rows.pearson(p),
        slope=f.design.transposed_times(f.rows.slope(p)) / f.total_rows,
        hessian=triangle(f.rows.hessian(p)) / f.total_rows,
        expected=None if expected is None else triangle(expected) / f.total_rows,
        sandwich=upper(f.rows.sandwich(f.design, p)) if is_robust else None,
        null=null,
    )


class _Root:
    """Answers the sums of information. Points are in centred coordinates."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._local = fit.local
        self._problem = fit.problem
        self._rows = fit.problem.total_rows * fit.problem.mean_weight  # their total weight
        self._sums = 0
        self._last_move = math.inf
        self._last_gain = 0.0

    def answer(self, x: Array, total: Information) -> Verdict:
        """Give the errors if a Newton step from x would change little, or else take that step."""
        if self._sums == 0:
            x = self._drop_aliased(x, total)
        self._sums += 1
        kept = self._kept
        loss = self._problem.loss
        hessian = symmetric(total.hessian)[np.ix_(kept, kept)]
        factor = None
        if not self._fit.judge.certificate.separates_all_rows:
            with suppress(SolverError):
                factor = Cholesky(hessian)
        if factor is None:
            return self._verdict(x, total, factor=None, separated=kept)
        step = np.zeros_like(x)
        step[kept] = -factor.solve(total.slope[kept])
        # `gain` is the fall in deviance that the step promises, and `move` is the sum of the
        # squared changes that it makes in the predictions.
        gain = -self._rows * float(total.slope @ step)
        move = 0.0 if loss.on_residuals else self._rows * float(step @ self._gram @ step)
        dispersion = self._dispersion(total)
        if loss.is_quadratic and (gain <= _SETTLED**2 * dispersion or self._sums > 1):
            return self._verdict(x, total, factor, separated=_NO_COEFFICIENTS)
        gain /= max(dispersion, _LEAST_DISPERSION)
        is_small = gain <= _SETTLED**2
        # Steps shrink quadratically, so this one changes the errors by about gain/last gain.
        is_last = gain <= min((10 * _SETTLED) ** 2, _SETTLED * self._last_gain)
        if (is_small or is_last) and move <= _FLAT:
            return self._verdict(x + step, total, factor, separated=_NO_COEFFICIENTS)
        is_steady = loss.can_separate and gain < _FLAT < move and move > self._last_move / 4
        if is_steady or self._sums >= _MOST_SUMS:
            return self._verdict(x, total, factor, separated=self._moving(step))
        self._last_move = move
        self._last_gain = gain
        return Verdict(x + step / max(1.0, math.sqrt(move / self._rows) / 3), total.loss)

    def _drop_aliased(self, x: Array, total: Information) -> Array:
        """Choose the columns to keep, and return x with the others' effect moved onto those.

        As in R, of columns that depend on each other, the last has no coefficient.
        """
        columns = self._fit.judge.columns
        problem = self._problem
        assert columns.gram is not None
        self._gram = gram = columns.gram
        if total.null is not None:
            self._gram = gram = symmetric(total.null) / (problem.total_rows * columns.target_mean)
        # The intercept and the sites come first.
        features = (problem.shard.X.shape[1] - problem.indicators) * problem.outputs
        order = np.r_[np.arange(features, len(x))[::-1], np.arange(features)]
        # A Cholesky factorisation in that order, which skips each column that adds nothing.
        kept: list[int] = []
        lower = np.zeros_like(gram)
        for j in order[~columns.flat[order]]:
            rest = gram[j] - lower[j, : len(kept)] @ lower[:, : len(kept)].T
            if rest[j] > _ALIASED * columns.squares[j]:
                lower[:, len(kept)] = rest / math.sqrt(rest[j])
                kept.append(j)
        self._kept = inside = np.sort(kept).astype(np.intp)
        self._aliased = outside = np.setdiff1d(order, inside)
        moved = np.zeros_like(x)
        moved[inside] = x[inside]
        if len(inside) and len(outside):
            shared = gram[np.ix_(inside, outside)] @ x[outside]
            moved[inside] += Cholesky(gram[np.ix_(inside, inside)]).solve(shared)
        return moved

    def _dispersion(self, total: Information) -> float:
        """Estimate the dispersion as R does: Pearson's χ² over the residual degrees of freedom."""
        if total.pearson is None:
            return 1.0
        freedom = self._rows - len(self._kept)
        return self._problem.mean_weight * total.pearson / freedom if freedom > 0 else 0.0

    def _moving(self, step: Array) -> Indices:
        """Return the coefficients that a step changes, judged by their effect on predictions."""
        scales = np.sqrt(self._fit.judge.columns.squares)
        effects = np.abs(self._local.frame.model_out(step)) * scales
        return np.flatnonzero(effects > 1e-3 * effects.max())

    def _verdict(
        self, x: Array, total: Information, factor: Cholesky | None, separated: Indices
    ) -> Verdict:
        """Make the final answer. `factor` is the Hessian's; without it there are no errors."""
        kept = self._kept
        rows = self._rows
        errors = np.zeros_like(x)
        if factor is not None and len(kept):
            if total.expected is not None:
                factor = Cholesky(symmetric(total.expected)[np.ix_(kept, kept)])
            to_model = np.array(
                [self._local.frame.model_out(unit) for unit in np.eye(len(x))[kept]]
            )
            spread = factor.solve(to_model) / rows
            if total.sandwich is None:
                variances = self._dispersion(total) * (to_model * spread).sum(axis=0)
            else:
                meat = self._problem.mean_weight * symmetric(total.sandwich)[np.ix_(kept, kept)]
                variances = (spread * (meat @ spread)).sum(axis=0)
            errors = np.sqrt(np.maximum(variances, 0.0))
            errors[separated] = 0.0
        loss = self._problem.loss
        deviance = 2 * rows * total.loss
        likelihood = loss.log_likelihood(
            deviance, self._problem.mean_weight * total.saturated, rows
        )
        parameters = len(kept) + 1 if loss.has_dispersion else len(kept)
        inference = Inference(
            errors=errors,
            aliased=self._aliased,
            separated=separated,
            deviance=deviance,
            log_likelihood=likelihood,
            parameters=parameters,
            residual_freedom=rows - len(kept),
        )
        return Verdict(x, total.loss, inference)
