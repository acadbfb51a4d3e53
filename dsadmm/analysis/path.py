"""The values of λ that a cross-validation tries, and how far it has come among them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.job.findings import Curve
from dsadmm.linalg.arrays import Array, Indices
from dsadmm.protocol.stages import Tell
from dsadmm.settings import Settings

# These five are glmnet's.
_SHORTEST = 5
_LEAST_GAIN, _SATURATED = 1e-5, 0.999  # in the share of the null model's loss that is explained
_LEAST_L1_RATIO = 1e-3  # that counts for the largest λ, since no λ zeroes a ridge
_SPANS = 1e-4, 1e-2  # the last λ over the first, with more rows than features and with fewer
_PLATEAU = 10  # values of λ, over which a piecewise linear problem may keep one solution
_SHOWN = 30
_INFINITE = 1e100


@dataclass(frozen=True)
class Path:
    """A lane is one sequence of fits: one for each fold that is held out, and last one on all rows.

    The arrays have one entry for each λ, and keep their shapes throughout.
    """

    lambdas: Array  # zeros until the null model is known
    done: int
    length: int  # which is less than planned once the fit has stopped improving
    null_loss: float
    losses: Array  # (λ, lane): the total on the held-out rows, or in the last lane on all
    nonzero: Array
    shown: Indices  # −1 for a free place
    coefficients: Array
    points: Array  # each lane's latest model

    @classmethod
    def empty(cls, problem: LocalProblem, lanes: int, intercept: float) -> Path:
        settings = problem.settings
        lambdas = np.array(settings.lambdas or [0.0] * settings.path)
        count, points = len(lambdas), np.zeros((lanes, problem.dimension))
        if settings.intercept:
            points[:, -1] = intercept
        return cls(
            lambdas=lambdas,
            done=0,
            length=count,
            null_loss=0.0,
            losses=np.zeros((count, lanes)),
            nonzero=np.zeros(count),
            shown=np.full(_SHOWN, -1),
            coefficients=np.zeros((count, _SHOWN)),
            points=points,
        )

    def told(self) -> Tell:
        stage = f"cross-validating, λ {min(self.done + 1, self.length)} of {self.length}"
        return Tell(stage, {"lambdas_done": self.done})

    @property
    def is_planned(self) -> bool:
        return bool(self.lambdas[0])

    @property
    def is_finished(self) -> bool:
        return self.done >= self.length

    def settings(self, settings: Settings, index: int, lane: int) -> Settings:
        """Of one fit. Before the path is planned, that is the null model's."""
        is_first = not index and lane == len(self.points) - 1 and not settings.lambdas
        if not self.is_planned or (is_first and settings.l1_ratio >= _LEAST_L1_RATIO):
            return replace(settings, l1=_INFINITE, l2=0.0)
        return settings.at(self.lambdas[index])

    def planned(self, problem: LocalProblem, loss: float, slope: Array) -> Path:
        """From the null model's mean loss and its slope in the penalised coefficients."""
        settings = problem.settings
        largest = np.abs(slope).max(initial=0.0) / max(settings.l1_ratio, _LEAST_L1_RATIO)
        span = _SPANS[
            round(problem.total_rows * max(problem.mean_weight, 1)) < problem.shard.X.shape[1]
        ]
        lambdas = (1 + 1e-9) * (largest or 1.0) * np.geomspace(1, span, settings.path)
        return replace(self, lambdas=lambdas, null_loss=loss * problem.total_rows)

    def extended(self, problem: LocalProblem, points: Array, losses: Array) -> Path:
        """With the next λ, whose lanes have these models and losses."""
        at, features = self.done, (problem.shard.X.shape[1] - problem.indicators) * problem.outputs
        model, shown = points[-1, :features], self.shown.copy()
        entering = np.setdiff1d(np.flatnonzero(model), shown)
        free = np.flatnonzero(shown < 0)[: len(entering)]
        shown[free] = entering[np.argsort(-np.abs(model[entering]), kind="stable")][: len(free)]
        path = replace(
            self,
            done=at + 1,
            losses=_with_row(self.losses, at, losses),
            nonzero=_with_row(self.nonzero, at, int(np.count_nonzero(model))),
            shown=shown,
            coefficients=_with_row(self.coefficients, at, np.where(shown < 0, 0.0, model[shown])),
            points=points,
        )
        return replace(path, length=path.done) if path._has_levelled(problem) else path

    def curve(self, masses: Array, rule: str) -> Curve:
        """`masses` is each fold's weight. The error is that of a weighted mean of the folds."""
        done, folds = self.done, len(masses)
        each = self.losses[:done, :folds] / masses
        mean = np.average(each, 1, masses)
        error = np.sqrt(np.average((each - mean[:, None]) ** 2, 1, masses) / (folds - 1))
        best = int(mean.argmin())
        chosen = int(np.argmax(mean <= mean[best] + error[best])) if rule == "1se" else best
        used = self.shown >= 0
        tables = self.nonzero[:done], self.shown[used], self.coefficients[:done, used]
        return Curve(self.lambdas[:done], mean, error, *tables, chosen, folds, self.is_finished)

    def _has_levelled(self, problem: LocalProblem) -> bool:
        back = _PLATEAU if problem.loss.smoothness is None else 1
        if problem.settings.lambdas or self.done < max(_SHORTEST, back + 1) or not self.null_loss:
            return False
        now, before = 1 - self.losses[[self.done - 1, self.done - 1 - back], -1] / self.null_loss
        is_moving = self.nonzero[self.done - 1 - back] > 0 and before > 100 * _LEAST_GAIN
        return bool(now > _SATURATED or (is_moving and now - before < _LEAST_GAIN * now))


def _with_row(table: Array, at: int, row: Array | float) -> Array:
    table = table.copy()
    table[at] = row
    return table
