"""Cox's partial likelihood, with Efron's ties. A stratum lies whole within one shard.

Each of Efron's terms is log Σ r_j over a risk set, with r = weight·exp(p). The sums are held
relative to the largest p in each risk set, so that no prediction overflows or vanishes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dsadmm.linalg.arrays import Array, Indices, Shard
from dsadmm.linalg.cholesky import running_sums
from dsadmm.linalg.design import Design
from dsadmm.losses.links import RELATIVE_HAZARD
from dsadmm.losses.loss import DataFit
from dsadmm.losses.minorant import SCALES
from dsadmm.losses.risk_sets import RiskSets
from dsadmm.losses.rows import Hessian, Rows
from dsadmm.losses.units import Units
from dsadmm.task import Target, WeightKind

_CANCELLED = 1e-14  # of the two matrices whose difference is the Hessian: what rounding leaves


class Cox(DataFit):
    """Minus the log partial likelihood, less its infimum: half the deviance."""

    name = "cox"
    smoothness = math.inf
    has_conjugate = True
    target = Target.TIME
    link = RELATIVE_HAZARD
    steep_sides = (1,)
    has_intercept = False  # the baseline hazard takes its place
    model_format = 2
    measure = "concordance"
    has_likelihood = True
    shows_deviance = False  # a partial likelihood has no saturated model
    ratio = "hazard ratio"

    def on(self, shard: Shard, unit: float = 1.0, classes: int = 0, outputs: int = 1) -> Rows:
        return _Times(self, shard, unit)

    def secant(self, mean: float, variance: float, rows: float) -> float:
        return mean or 1 / rows  # the share of rows with an event


class _Times(Rows):
    def __init__(self, loss: DataFit, shard: Shard, unit: float) -> None:
        super().__init__(loss, shard, unit)
        ones = np.ones(len(self.y))
        events, strata, weights = (
            ones if own is None else own for own in (shard.events, shard.strata, shard.weights)
        )
        self.sets = sets = RiskSets(self.y, events, strata, weights)
        are_copies = loss.settings.weight_kind in (None, WeightKind.FREQUENCY)
        self.group, self.alive, times = sets.efron_terms(are_copies)
        self.times, self.deaths = times / unit, sets.weights * sets.event / unit
        self.tied = self.alive * sets.deaths[self.group]
        self._last: _Risks | None = None

    def total(self, p: Array) -> float:
        return self.hessian(p).total

    def slope(self, p: Array) -> Array:
        return self.hessian(p).diagonal - self.scatter(self.deaths)

    def hessian(self, p: Array) -> _Risks:
        if self._last is None or self._last.p is not p:
            self._last = _Risks(self, p)
        return self._last

    def dual(self, theta: Array, hessian: _Risks, moves: Array) -> tuple[Array, Array] | None:
        """Each term's shares π become π·(1 + q − Eq). If those are not negative, the term loses at
        most their divergence from π, which is below the variance of q."""
        own = moves[self.sets.rows]
        if (hessian.means(own) - 1 > -self.sets.running_maximum(-own)[self.group]).any():
            return None
        change = hessian.times(moves)
        height = hessian.total - (theta + change) @ hessian.p - change @ moves
        return theta + change, np.multiply(SCALES, height)

    def unit_scores(self, design: Design, p: Array, units: Units) -> Iterator[Array]:
        """A row has no term of its own, so its score is Lin and Wei's score residual."""
        risks, sets = self.hessian(p), self.sets
        A = design.subset(sets.rows).dense()
        means = self.times[:, None] * risks.means(A)
        at_death = self.by_group(means) / (sets.deaths[:, None] / self.unit)
        scores = self.deaths[:, None] * (A - at_death[sets.group])
        scores += risks.shares(means) - risks.diagonal[sets.rows, None] * A
        scores = self.scatter(scores)
        for mixture in units.mixtures(design.dimension):
            yield mixture @ scores

    def score(self, p: Array) -> Array:
        return self.sets.concordance(self._shifted(p)[self.sets.rows])

    def saturated(self) -> float:
        return -float(self.times @ np.log(self.tied))

    def scatter(self, values: Array) -> Array:
        """From the order of the risk sets to that of the shard."""
        whole = np.zeros((len(self.y), *values.shape[1:]))
        whole[self.sets.rows] = values
        return whole

    def by_group(self, terms: Array) -> Array:
        return _sums(self.group, terms, self.sets.count)


class _Risks(Hessian):
    """Σ (diag(π) − π·πᵀ) over Efron's terms. `diagonal` is the first part, which bounds it."""

    def __init__(self, rows: _Times, p: Array) -> None:
        self._rows, self.p, sets = rows, p, rows.sets
        own = rows._shifted(p)[sets.rows]
        top = sets.running_maximum(own)
        self._decay = np.where(sets.first, 0.0, np.exp(np.minimum(np.roll(top, 1) - top, 0.0)))
        own = own - top[sets.group]
        self._risks = sets.weights * np.exp(own)
        self._slots = 2 * sets.group + sets.event
        self._sizes = self._by_term(np.ones(len(own)))
        self.total = float(rows.times @ np.log(self._sizes / rows.tied) - rows.deaths @ own)
        super().__init__(rows.scatter(self.shares(rows.times)))

    def means(self, values: Array) -> Array:
        """For each term, Σ π·values over its rows."""
        return (self._by_term(values).T / self._sizes).T

    def shares(self, terms: Array) -> Array:
        """The transpose of `means`."""
        rows, scaled = self._rows, (terms.T / self._sizes).T
        whole, dying = rows.by_group(scaled), rows.by_group((scaled.T * rows.alive).T)
        backwards = np.roll(self._decay, -1)[::-1]
        earlier = _carried(backwards, running_sums(backwards, whole[::-1]))[::-1]
        slots = np.stack([whole + earlier, dying + earlier], axis=1).reshape(-1, *terms.shape[1:])
        return (slots[self._slots].T * self._risks).T

    def times(self, moves: Array) -> Array:
        rows = self._rows
        means = self.means(moves[rows.sets.rows])
        return self.diagonal * moves - rows.scatter(self.shares(rows.times * means))

    def gram(self, design: Design, columns: Indices) -> Array:
        from scipy.sparse import csr_array

        rows, first = self._rows, super().gram(design, columns)
        shape = 2 * rows.sets.count, design.rows
        mixture = csr_array((self._risks, (self._slots, rows.sets.rows)), shape=shape)
        others, dying = self._split(design.columns(columns).combined(mixture))
        a, b, c = (rows.by_group(rows.times * rows.alive**k / self._sizes**2) for k in range(3))
        across = (others.T * b) @ dying
        second = (others.T * a) @ others + across + across.T + (dying.T * c) @ dying
        return first - second + np.diag(_CANCELLED * first.diagonal())

    def _by_term(self, values: Array) -> Array:
        rows = self._rows
        slots = _sums(self._slots, (values.T * self._risks).T, 2 * rows.sets.count)
        others, dying = self._split(slots)
        return others[rows.group] + (dying[rows.group].T * rows.alive).T

    def _split(self, slots: Array) -> tuple[Array, Array]:
        """For each group, the sums over the rest of its risk set and over its deaths."""
        censored, dying = slots[::2], slots[1::2]
        return censored + _carried(self._decay, running_sums(self._decay, censored + dying)), dying


def _carried(decay: Array, sums: Array) -> Array:
    """What each running sum takes over from the one before."""
    return (np.roll(sums, 1, axis=0).T * decay).T


def _sums(index: Indices, values: Array, count: int) -> Array:
    if values.ndim == 1:
        return np.bincount(index, values, count).astype(float, copy=False)
    return np.column_stack([_sums(index, column, count) for column in values.T])
