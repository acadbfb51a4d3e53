"""Standard errors, from the summed information at a model with no regulariser.

The peers sum their `Information` at the fitted model, and the root works out the Newton step from
there. If the step would change no estimate by a visible part of its error, the root gives the
errors. Otherwise the peers take the step, and sum again.

Near an optimum, the steps shrink fast. If they keep their length while the likelihood hardly rises,
there is no optimum: some terms separate the classes, and their estimates grow without bound.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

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
# The likelihood is flat along a `_Step` whose `gain` is less than this while its `move` is more.
# Such a move is that of one prediction by 0.1.
_FLAT = 0.01
# A perfect fit's dispersion is only rounding, so a gain is never divided by less than this.
_LEAST_DISPERSION = 1e-10
_LONGEST_STEP = 3.0  # in the root mean square of the changes in the predictions
_LEAST_EFFECT = 1e-3  # a step moves the coefficients whose effect is over this part of the largest
# A clustered variance below this part of the model-based one is zero, to the fit's accuracy.
_VANISHED = (10 * _SETTLED) ** 2
_MOST_SUMS = 30
_NO_COEFFICIENTS = np.zeros(0, np.intp)


@dataclass(frozen=True)
class Verdict:
    """One sum's answer: a point at which to sum again, or the final point with its errors."""

    point: Array
    objective: float
    measure: float | None = None  # the summary's measure of quality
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
    if bound:  # which rounding may have left above the new objective
        bound = min(bound, verdict.objective)
    polished = replace(
        result,
        model=fit.local.frame.model_out(verdict.point),
        objective=verdict.objective,
        measure=verdict.measure,
        lower_bound=bound,
    )
    return polished, verdict.inference


@dataclass(frozen=True)
class _Step:
    """A Newton step, and the measures of its size."""

    change: Array  # in the coefficients
    fall: float  # in the mean loss, as the quadratic model promises it
    deviance_fall: float
    dispersion: float
    # The sum of the squared changes in the predictions. It is 0 for a loss of residuals, whose
    # predictions have the target's unit.
    move: float

    @property
    def gain(self) -> float:
        """The square of the step's length, measured in standard errors."""
        return self.deviance_fall / max(self.dispersion, _LEAST_DISPERSION)


class _Root:
    """Answers the sums of information. Its points are in the solver's centred coordinates."""

    def __init__(self, fit: Fit) -> None:
        problem = fit.problem
        self._fit = fit
        self._frame = fit.local.frame
        self._problem = problem
        self._total_weight = problem.total_rows * problem.mean_weight
        # Steps are judged as if there were this many observations. The scale of sampling weights
        # means nothing, and small weights of any kind must not make every step look small.
        self._sample_size = max(self._total_weight, problem.total_rows)
        if problem.settings.weight_kind == WeightKind.SAMPLING:
            self._sample_size = problem.total_rows
        self._sums = 0
        self._last_move = math.inf
        self._last_gain = 0.0

    @property
    def _is_aliased(self) -> NDArray[np.bool_]:
        """Which coefficients are aliased. The set-up sum has made their columns zero."""
        return self._fit.judge.columns.flat

    @property
    def _kept(self) -> Indices:
        """The coefficients that are estimated, which are those that are not aliased."""
        return np.flatnonzero(~self._is_aliased)

    def answer(self, x: Array, total: Information) -> Verdict:
        """Give the errors if a Newton step from x would change little, or else take that step."""
        self._sums += 1
        x = np.where(self._is_aliased, 0.0, x)
        factor = self._factored_hessian(total)
        if factor is None:
            return self._final_verdict(x, total, factor=None, separated=self._kept)

        step = self._newton_step(total, factor)
        if self._is_quadratic_optimum(step):
            return self._final_verdict(x, total, factor, separated=_NO_COEFFICIENTS)
        if self._is_last(step):
            stepped = replace(total, loss=max(total.loss - step.fall, 0.0))
            return self._final_verdict(x + step.change, stepped, factor, separated=_NO_COEFFICIENTS)
        if self._shows_separation(step) or self._sums >= _MOST_SUMS:
            return self._final_verdict(x, total, factor, separated=self._moved_by(step))

        self._last_move = step.move
        self._last_gain = step.gain
        return Verdict(x + self._shortened(step), total.loss)

    def _factored_hessian(self, total: Information) -> Cholesky | None:
        """Factor the kept coefficients' Hessian. Return None if separation leaves no inverse."""
        if self._fit.judge.certificate.separates_all_rows:
            return None
        try:
            return Cholesky(self._of_kept(total.hessian))
        except SolverError:
            return None

    def _newton_step(self, total: Information, factor: Cholesky) -> _Step:
        change = np.zeros_like(total.slope)
        change[self._kept] = -factor.solve(total.slope[self._kept])
        fall = -float(total.slope @ change) / 2
        move = 0.0
        if not self._problem.loss.on_residuals:
            move = self._sample_size * float(change @ self._fit.gram @ change)
        return _Step(
            change=change,
            fall=fall,
            deviance_fall=2 * self._sample_size * fall,
            dispersion=self._dispersion(total, self._sample_size),
            move=move,
        )

    def _is_quadratic_optimum(self, step: _Step) -> bool:
        """Return whether a quadratic loss is at its optimum, which one step always reaches."""
        if not self._problem.loss.is_quadratic:
            return False
        has_stepped = self._sums > 1
        return has_stepped or step.deviance_fall <= _SETTLED**2 * step.dispersion

    def _is_last(self, step: _Step) -> bool:
        """Return whether this sum's errors also hold after the step, so that no more is needed."""
        is_small = step.gain <= _SETTLED**2
        # Steps shrink quadratically, so this one changes the errors by about gain / last gain.
        keeps_errors = step.gain <= min((10 * _SETTLED) ** 2, _SETTLED * self._last_gain)
        return (is_small or keeps_errors) and step.move <= _FLAT

    def _shows_separation(self, step: _Step) -> bool:
        """Return whether the likelihood is flat along a step that is at least half the last one."""
        is_flat = step.gain < _FLAT < step.move
        keeps_length = step.move > self._last_move / 4  # moves are squares of lengths
        return self._problem.loss.can_separate and is_flat and keeps_length

    def _shortened(self, step: _Step) -> Array:
        """Return the step's change, scaled down if it is too long for the quadratic model."""
        length = math.sqrt(step.move / self._sample_size)
        return step.change / max(1.0, length / _LONGEST_STEP)

    def _of_kept(self, triangle: Array) -> Array:
        """Unpack a matrix, and return the rows and columns of the kept coefficients."""
        return symmetric(triangle)[np.ix_(self._kept, self._kept)]

    def _residual_freedom(self, total: Information) -> float:
        return total.counts.observations - len(self._kept)

    def _dispersion(self, total: Information, weight: float) -> float:
        """Estimate the dispersion as R does: Pearson's χ² over the residual degrees of freedom.

        It is proportional to the weights, which are scaled so that they add up to `weight`.
        """
        if total.pearson is None:
            return 1.0
        freedom = self._residual_freedom(total)
        if freedom <= 0:
            return 0.0
        return weight / self._problem.total_rows * total.pearson / freedom

    def _moved_by(self, step: _Step) -> Indices:
        """Return the coefficients that a step changes, judged by their effect on predictions."""
        scales = np.sqrt(self._fit.judge.columns.squares)
        effects = np.abs(self._frame.model_out(step.change)) * scales
        return np.flatnonzero(effects > _LEAST_EFFECT * effects.max())

    def _covariance(self, total: Information, factor: Cholesky | None) -> Array:
        """Return the covariance of the model's coefficients, or zeros if it can't be estimated."""
        dimension = self._problem.dimension
        # The score of a single cluster is the whole slope, which is zero at the optimum.
        if factor is None or not len(self._kept) or total.counts.clusters == 1:
            return np.zeros((dimension, dimension))
        if total.expected is not None:
            factor = Cholesky(self._of_kept(total.expected))
        # Row j of T is the model that the solver's j-th coordinate stands for. So a covariance C
        # in those coordinates is Tᵀ·C·T in the model's. C is a multiple of the inverse of the
        # information H, or for robust errors it is H⁻¹·sandwich·H⁻¹.
        T = np.array([self._frame.model_out(axis) for axis in np.eye(dimension)[self._kept]])
        solved = factor.solve(T)  # H⁻¹·T
        if total.sandwich is not None:
            robust = solved.T @ self._of_kept(total.sandwich) @ solved
            if total.counts.clusters:
                self._clear_vanished(robust, T.T @ solved, total)
            return robust
        dispersion = self._dispersion(total, self._total_weight)
        return dispersion / self._total_weight * (T.T @ solved)

    def _clear_vanished(self, robust: Array, inverse: Array, total: Information) -> None:
        """Set to zero the clustered variances that are zero but for rounding.

        If an estimate rests on one cluster alone, that cluster's score is zero at the optimum.
        `inverse` is the inverse of the information, in the same coordinates as `robust`.
        """
        dispersion = self._dispersion(total, self._sample_size)
        model_based = dispersion / self._sample_size * inverse.diagonal()
        has_vanished = robust.diagonal() < _VANISHED * model_based
        robust[has_vanished, :] = 0.0
        robust[:, has_vanished] = 0.0

    def _log_likelihood(self, total: Information) -> float:
        """Return the log-likelihood with all its constants, as R's `logLik` gives it."""
        problem = self._problem
        counts = total.counts
        deviance = 2 * self._total_weight * total.loss
        saturated = problem.mean_weight * total.saturated + counts.log_orders
        if problem.loss.is_normal:
            # A precision w divides a row's variance by w, and so multiplies its density by √w.
            unweighted = problem.loss.log_likelihood(deviance, saturated, counts.observations)
            return unweighted + counts.log_weights / 2
        return problem.loss.log_likelihood(deviance, saturated, self._total_weight)

    def _final_verdict(
        self, x: Array, total: Information, factor: Cholesky | None, separated: Indices
    ) -> Verdict:
        """Make the final answer. `factor` is the Hessian's; without it there are no errors."""
        loss = self._problem.loss
        covariance = self._covariance(total, factor)
        errors = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        errors[separated] = 0.0
        parameters = len(self._kept)
        if loss.has_dispersion:
            parameters += 1
        inference = Inference(
            errors=errors,
            aliased=np.flatnonzero(self._is_aliased),
            separated=separated,
            deviance=max(2 * (self._total_weight * total.loss - total.counts.least_loss), 0.0),
            log_likelihood=self._log_likelihood(total),
            parameters=parameters,
            residual_freedom=self._residual_freedom(total),
            covariance=upper(covariance),
            is_robust=total.sandwich is not None,
            clusters=total.counts.clusters or None,
        )
        measure = loss.quality(total.loss, total.score, self._fit.judge.columns.target_variance)
        return Verdict(x, total.loss, measure, inference)
