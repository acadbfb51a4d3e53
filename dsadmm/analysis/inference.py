"""Standard errors, from the summed information at a model with no regulariser.

The first sum may show that one more Newton step would still move an estimate by a visible part of
its error. A second is then taken at that point. Steps that don't shrink mean separation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dsadmm.errors import SolverError
from dsadmm.job.findings import Inference
from dsadmm.linalg.arrays import Array, Indices, added, symmetric, upper
from dsadmm.linalg.cholesky import Cholesky
from dsadmm.protocol.stages import Stage, Sum
from dsadmm.solver.fit import Fit
from dsadmm.solver.sums import Result
from dsadmm.task import Target

_SETTLED = 3e-5  # standard errors that a step may still move the estimates
_ALIASED = 1e-11  # of a column's variance, if the columns before it leave no more unexplained
_FLAT = 0.01  # of log-likelihood, that a step gains although it moves some prediction by 0.1
_LEAST_DISPERSION = 1e-10  # that steps are judged by, since a perfect fit's are only rounding
_MOST_SUMS = 30


@dataclass(frozen=True)
class Information:
    """The term: some rows' mean loss and its derivatives. The matrices are triangles."""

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
    """The answer: a point at which to sum again, or the final one with its errors."""

    point: Array
    objective: float
    inference: Inference | None = None

    @property
    def ended(self) -> bool:
        return self.inference is not None


def infer(fit: Fit, result: Result) -> Stage[tuple[Result, Inference]]:
    """Return the result, polished by any further Newton steps, with its standard errors."""
    local, judge = fit.local, _Judge(fit)
    f, settings, every = local.f, local.problem.settings, np.arange(local.problem.dimension)
    x, null = local.frame.model_in(result.model), None
    if f.loss.target is Target.TIME:
        null = upper(f.rows.hessian(np.zeros(f.design.rows)).gram(f.design, every))
    while True:
        p = f.design.times(x)
        expected = f.rows.expected_hessian(p)
        term = Information(
            f.rows.total(p) / f.total_rows,
            f.rows.saturated(),
            f.rows.pearson(p),
            f.design.transposed_times(f.rows.slope(p)) / f.total_rows,
            upper(f.rows.hessian(p).gram(f.design, every)) / f.total_rows,
            None if expected is None else upper(expected.gram(f.design, every)) / f.total_rows,
            upper(f.rows.sandwich(f.design, p)) if settings.inference == "robust" else None,
            null,
        )
        answer = partial(judge.answer, x)
        verdict = yield from Sum(term, answer, Verdict, may_end=lambda verdict: verdict.ended)
        x, null = verdict.point, None
        if verdict.inference is not None:
            bound = result.lower_bound and min(result.lower_bound, verdict.objective)
            model = local.frame.model_out(x)
            polished = replace(result, model=model, objective=verdict.objective, lower_bound=bound)
            return polished, verdict.inference


class _Judge:
    """The root's side. Points are in centred coordinates."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._local, self._problem = fit, fit.local, fit.problem
        self._rows = fit.problem.total_rows * fit.problem.mean_weight
        self._sums, self._last_move, self._last_gain = 0, math.inf, 0.0
        self._has_columns = False

    def answer(self, x: Array, total: Information) -> Verdict:
        if not self._has_columns:
            x, self._has_columns = self._drop_aliased(x, total), True
        self._sums += 1
        kept, step, loss = self._kept, np.zeros_like(x), self._problem.loss
        hessian = symmetric(total.hessian)[np.ix_(kept, kept)]
        try:
            factor = None if self._fit.judge.certificate.is_apart else Cholesky(hessian)
        except SolverError:
            factor = None
        if factor is None:
            return self._verdict(x, total, None, kept)
        step[kept] = -factor.solve(total.slope[kept])
        gain = -self._rows * float(total.slope @ step)
        move = 0.0 if loss.on_residuals else self._rows * float(step @ self._gram @ step)
        dispersion = self._dispersion(total)
        if loss.is_quadratic and (gain <= _SETTLED**2 * dispersion or self._sums > 1):
            return self._verdict(x, total, factor, kept[:0])
        gain /= max(dispersion, _LEAST_DISPERSION)
        is_small = gain <= _SETTLED**2
        # Steps shrink quadratically, so this one changes the errors by about gain/last gain.
        is_last = gain <= min((10 * _SETTLED) ** 2, _SETTLED * self._last_gain)
        if (is_small or is_last) and move <= _FLAT:
            return self._verdict(x + step, total, factor, kept[:0])
        is_steady = loss.can_separate and gain < _FLAT < move and move > self._last_move / 4
        if is_steady or self._sums >= _MOST_SUMS:
            return self._verdict(x, total, factor, self._moving(step))
        self._last_move, self._last_gain = move, gain
        return Verdict(x + step / max(1.0, math.sqrt(move / self._rows) / 3), total.loss)

    def _drop_aliased(self, x: Array, total: Information) -> Array:
        """As R does: of columns that depend on each other, the last has no coefficient."""
        columns, problem = self._fit.judge.columns, self._problem
        assert columns.gram is not None
        self._gram = gram = columns.gram
        if total.null is not None:
            self._gram = gram = symmetric(total.null) / (problem.total_rows * columns.target_mean)
        # The intercept and the sites come first.
        features = (problem.shard.X.shape[1] - problem.indicators) * problem.outputs
        order = np.r_[np.arange(features, len(x))[::-1], np.arange(features)]
        kept, lower = list[int](), np.zeros_like(gram)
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
        """As R estimates it: Pearson's χ² over the residual degrees of freedom."""
        if total.pearson is None:
            return 1.0
        freedom = self._rows - len(self._kept)
        return self._problem.mean_weight * total.pearson / freedom if freedom > 0 else 0.0

    def _moving(self, step: Array) -> Indices:
        """The coefficients that a step changes, by their effect on the predictions."""
        effects = np.abs(self._local.frame.model_out(step)) * np.sqrt(
            self._fit.judge.columns.squares
        )
        return np.flatnonzero(effects > 1e-3 * effects.max())

    def _verdict(
        self, x: Array, total: Information, factor: Cholesky | None, separated: Indices
    ) -> Verdict:
        kept, rows, errors = self._kept, self._rows, np.zeros_like(x)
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
        loss, deviance = self._problem.loss, 2 * rows * total.loss
        likelihood = loss.log_likelihood(
            deviance, self._problem.mean_weight * total.saturated, rows
        )
        parameters = len(kept) + 1 if loss.has_dispersion else len(kept)
        figures = deviance, likelihood, parameters, rows - len(kept)
        return Verdict(x, total.loss, Inference(errors, self._aliased, separated, *figures))
