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

from dsadmm.analysis.information import Information, information_at
from dsadmm.analysis.observations import Observations
from dsadmm.errors import SolverError
from dsadmm.job.findings import Inference
from dsadmm.linalg.arrays import Array, Indices, symmetric, upper
from dsadmm.linalg.cholesky import Cholesky
from dsadmm.protocol.stages import Stage, Sum
from dsadmm.solver.fit import Fit
from dsadmm.solver.sums import Result
from dsadmm.task import WeightKind

_SETTLED = 3e-5  # a step that moves the estimates by fewer standard errors is the last
# The likelihood is flat along a step whose `gain` is less than this and whose `move` is more, as
# when one prediction moves by 0.1.
_FLAT = 0.01
_LEAST_DISPERSION = 1e-10  # steps are judged by no less, since a perfect fit's is only rounding
_MOST_SUMS = 30
_NO_COEFFICIENTS = np.zeros(0, np.intp)


@dataclass(frozen=True)
class Verdict:
    """One sum's answer: a point at which to sum again, or the final point with its errors."""

    point: Array
    objective: float
    measure: float | None = None
    inference: Inference | None = None

    @property
    def ended(self) -> bool:
        return self.inference is not None


def infer(fit: Fit, result: Result, observations: Observations) -> Stage[tuple[Result, Inference]]:
    """Return the result, polished by any further Newton steps, with its standard errors."""
    root = _Root(fit)
    verdict = Verdict(fit.local.frame.model_in(result.model), result.objective)
    while verdict.inference is None:
        term = information_at(verdict.point, fit, observations)
        answer = partial(root.answer, verdict.point)
        verdict = yield from Sum(term, answer, Verdict, may_end=lambda verdict: verdict.ended)
    bound = result.lower_bound
    if bound:
        bound = min(bound, verdict.objective)
    polished = replace(
        result,
        model=fit.local.frame.model_out(verdict.point),
        objective=verdict.objective,
        measure=verdict.measure,
        lower_bound=bound,
    )
    return polished, verdict.inference


class _Root:
    """Answers the sums of information. Points are in centred coordinates."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._frame = fit.local.frame
        self._problem = problem = fit.problem
        self._weight = problem.total_rows * problem.mean_weight  # of all rows
        # Steps are judged as if they were for so many observations. The scale of sampling weights
        # means nothing, and small weights of any kind must not make every step look small.
        self._size = max(self._weight, problem.total_rows)
        if problem.settings.weight_kind == WeightKind.SAMPLING:
            self._size = problem.total_rows
        self._sums = 0
        self._last_move = math.inf
        self._last_gain = 0.0

    def answer(self, x: Array, total: Information) -> Verdict:
        """Give the errors if a Newton step from x would change little, or else take that step."""
        is_aliased = self._fit.judge.columns.flat  # the set-up sum has made those columns zero
        self._kept = np.flatnonzero(~is_aliased)
        x = np.where(is_aliased, 0.0, x)
        self._sums += 1
        kept = self._kept
        loss = self._problem.loss
        factor = None
        if not self._fit.judge.certificate.separates_all_rows:
            with suppress(SolverError):
                factor = Cholesky(self._of_kept(total.hessian))
        if factor is None:
            return self._verdict(x, total, factor=None, separated=kept)
        step = np.zeros_like(x)
        step[kept] = -factor.solve(total.slope[kept])
        fall = -float(total.slope @ step) / 2  # in the mean loss, that the step promises
        # `gain` is that fall in the deviance, and `move` is the sum of the squared changes that the
        # step makes in the predictions.
        gain = 2 * self._size * fall
        move = 0.0 if loss.on_residuals else self._size * float(step @ self._fit.gram @ step)
        dispersion = self._dispersion(total, self._size)
        if loss.is_quadratic and (gain <= _SETTLED**2 * dispersion or self._sums > 1):
            return self._verdict(x, total, factor, separated=_NO_COEFFICIENTS)
        gain /= max(dispersion, _LEAST_DISPERSION)
        is_small = gain <= _SETTLED**2
        # Steps shrink quadratically, so this one changes the errors by about gain/last gain.
        is_last = gain <= min((10 * _SETTLED) ** 2, _SETTLED * self._last_gain)
        if (is_small or is_last) and move <= _FLAT:
            stepped = replace(total, loss=max(total.loss - fall, 0.0))
            return self._verdict(x + step, stepped, factor, separated=_NO_COEFFICIENTS)
        is_steady = loss.can_separate and gain < _FLAT < move and move > self._last_move / 4
        if is_steady or self._sums >= _MOST_SUMS:
            return self._verdict(x, total, factor, separated=self._moving(step))
        self._last_move = move
        self._last_gain = gain
        return Verdict(x + step / max(1.0, math.sqrt(move / self._size) / 3), total.loss)

    def _of_kept(self, triangle: Array) -> Array:
        return symmetric(triangle)[np.ix_(self._kept, self._kept)]

    def _freedom(self, total: Information) -> float:
        return total.counts.observations - len(self._kept)

    def _dispersion(self, total: Information, weight: float) -> float:
        """Estimate the dispersion as R does: Pearson's χ² over the residual degrees of freedom.

        It is proportional to the weights, which are scaled so that they add up to `weight`.
        """
        if total.pearson is None:
            return 1.0
        freedom = self._freedom(total)
        if freedom <= 0:
            return 0.0
        return weight / self._problem.total_rows * total.pearson / freedom

    def _moving(self, step: Array) -> Indices:
        """Return the coefficients that a step changes, judged by their effect on predictions."""
        scales = np.sqrt(self._fit.judge.columns.squares)
        effects = np.abs(self._frame.model_out(step)) * scales
        return np.flatnonzero(effects > 1e-3 * effects.max())

    def _covariance(self, total: Information, factor: Cholesky | None) -> Array:
        """Return the covariance of the model's coefficients, or zeros if it can't be estimated."""
        dimension = self._problem.dimension
        # The score of a single cluster is the whole slope, which is zero at the optimum.
        if factor is None or not len(self._kept) or total.counts.clusters == 1:
            return np.zeros((dimension, dimension))
        if total.expected is not None:
            factor = Cholesky(self._of_kept(total.expected))
        to_model = np.array([self._frame.model_out(unit) for unit in np.eye(dimension)[self._kept]])
        spread = factor.solve(to_model)
        if total.sandwich is None:
            return self._dispersion(total, self._weight) / self._weight * (to_model.T @ spread)
        return spread.T @ self._of_kept(total.sandwich) @ spread

    def _log_likelihood(self, total: Information) -> float:
        problem = self._problem
        counts = total.counts
        deviance = 2 * self._weight * total.loss
        saturated = problem.mean_weight * total.saturated + counts.log_orders
        if problem.loss.is_normal:
            # An observation's density rises with the root of a weight that is no frequency.
            unweighted = problem.loss.log_likelihood(deviance, saturated, counts.observations)
            return unweighted + counts.log_weights / 2
        return problem.loss.log_likelihood(deviance, saturated, self._weight)

    def _verdict(
        self, x: Array, total: Information, factor: Cholesky | None, separated: Indices
    ) -> Verdict:
        """Make the final answer. `factor` is the Hessian's; without it there are no errors."""
        loss = self._problem.loss
        covariance = self._covariance(total, factor)
        errors = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        errors[separated] = 0.0
        parameters = len(self._kept) + 1 if loss.has_dispersion else len(self._kept)
        inference = Inference(
            errors=errors,
            aliased=np.flatnonzero(self._fit.judge.columns.flat),
            separated=separated,
            deviance=max(2 * (self._weight * total.loss - total.counts.least_loss), 0.0),
            log_likelihood=self._log_likelihood(total),
            parameters=parameters,
            residual_freedom=self._freedom(total),
            covariance=upper(covariance),
            is_robust=total.sandwich is not None,
            clusters=total.counts.clusters or None,
        )
        measure = loss.quality(total.loss, total.score, self._fit.judge.columns.target_variance)
        return Verdict(x, total.loss, measure, inference)
