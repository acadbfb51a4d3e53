"""What a peer's rows stand for, given their weights, their clusters and their trials.

A solver only minimises a weighted loss. The errors also depend on how many observations there are,
and on which of them are independent.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsadmm.analysis.trials import Outcomes, least_loss, log_orders
from dsadmm.data import Encoding
from dsadmm.linalg.arrays import Shard, added
from dsadmm.losses.units import Units
from dsadmm.settings import Settings
from dsadmm.task import WeightKind


def with_kind_of_errors(settings: Settings, encoding: Encoding) -> Settings:
    """Return the settings with the kind of the weights and the kind of the errors settled.

    Unless the job names the kind, whole numbers are frequencies. Other weights are what R takes
    them for: sampling weights in a sandwich, and precisions otherwise. Clusters and sampling
    weights allow only a sandwich, whichever errors were asked for.
    """
    kind = settings.weight_kind
    needs_sandwich = "cluster" in encoding.roles or kind == WeightKind.SAMPLING
    inference = "robust" if settings.inference and needs_sandwich else settings.inference
    if kind is None and "weights" in encoding.roles:
        if "weights" not in encoding.fractional:
            kind = WeightKind.FREQUENCY
        elif inference == "robust":
            kind = WeightKind.SAMPLING
        else:
            kind = WeightKind.PRECISION
    return replace(settings, weight_kind=kind, inference=inference)


@dataclass(frozen=True)
class Counts:
    """The sums over some peers' observations that do not depend on the model."""

    observations: float  # the rows, counted by their weights only if those are frequencies
    clusters: int
    log_weights: float  # the summed logarithms of weights that are not frequencies
    least_loss: float  # of grouped rows, as is the next; see `trials`
    log_orders: float

    def merge(self, other: Counts) -> Counts:
        return added(self, other)


class Observations:
    """One peer's rows as they were given. `shard` has them as the solver takes them."""

    def __init__(self, given: Shard, weight_kind: str | None) -> None:
        self._given = given
        self._frequencies = given.weights if weight_kind == WeightKind.FREQUENCY else None
        self._outcomes = None
        self.shard = given
        if given.trials is not None:
            self._outcomes = outcomes = Outcomes.of(given)
            self.shard = replace(
                given.take(outcomes.rows), y=outcomes.y, weights=outcomes.weights, trials=None
            )

    def counts(self) -> Counts:
        given = self._given
        observations = float(len(given.y))
        log_weights = 0.0
        if self._frequencies is not None:
            observations = float(self._frequencies.sum())
        elif given.weights is not None:
            log_weights = float(np.log(given.weights).sum())
        is_grouped = given.trials is not None
        return Counts(
            observations,
            clusters=0 if given.clusters is None else len(np.unique(given.clusters)),
            log_weights=log_weights,
            least_loss=least_loss(given) if is_grouped else 0.0,
            log_orders=log_orders(given) if is_grouped else 0.0,
        )

    def units(self) -> Units:
        """Return the independent units: the clusters, or else the rows as they were given."""
        factors = np.ones(len(self._given.y))
        units = None
        if self._given.clusters is not None:
            # The copies that a frequency stands for all belong to the row's cluster.
            units = np.unique(self._given.clusters, return_inverse=True)[1]
        elif self._frequencies is not None:
            factors = 1 / np.sqrt(self._frequencies)
        if self._outcomes is None:
            return Units(factors, units)
        rows = self._outcomes.rows
        return Units(factors[rows], rows if units is None else units[rows])
