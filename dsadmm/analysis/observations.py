"""What a peer's rows stand for, given their weights, their clusters and their trials.

A solver only minimises a weighted loss. The errors also depend on how many observations there are,
and on which of them are independent.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsadmm.analysis.trials import Outcomes, least_loss, log_binomial_coefficients
from dsadmm.data import Encoding
from dsadmm.linalg.arrays import Shard, added
from dsadmm.losses.units import Units
from dsadmm.settings import Settings
from dsadmm.task import WeightKind


def with_kind_of_errors(settings: Settings, encoding: Encoding) -> Settings:
    """Return the settings with the kind of the weights and the kind of the errors settled.

    Unless the job names the kind, whole numbers are frequencies. Other weights are sampling
    weights if the errors are robust, and precisions otherwise. Clusters and sampling weights allow
    only robust errors, whichever were asked for.
    """
    kind = settings.weight_kind
    inference = settings.inference
    if inference and ("cluster" in encoding.roles or kind == WeightKind.SAMPLING):
        inference = "robust"
    if kind is None and "weights" in encoding.roles:
        kind = _default_kind(encoding, inference)
    return replace(settings, weight_kind=kind, inference=inference)


def _default_kind(encoding: Encoding, inference: str | None) -> WeightKind:
    if "weights" not in encoding.fractional:
        return WeightKind.FREQUENCY
    if inference == "robust":
        return WeightKind.SAMPLING
    return WeightKind.PRECISION


@dataclass(frozen=True)
class Counts:
    """The sums over some peers' observations that do not depend on the model."""

    observations: float  # the rows, counted by their weights only if those are frequencies
    clusters: int  # 0 if the job has none
    log_weights: float  # the summed logarithms of weights that are not frequencies
    least_loss: float  # `trials.least_loss`, or 0 if the rows have no trials
    log_orders: float  # `trials.log_binomial_coefficients`, or 0 if the rows have no trials

    def merge(self, other: Counts) -> Counts:
        return added(self, other)


class Observations:
    """One peer's rows, both as they were given and as the solver takes them.

    The solver takes `shard`. It differs from the given rows only if those have trials: each is then
    split into a row of successes and a row of failures.
    """

    def __init__(self, given: Shard, weight_kind: str | None) -> None:
        self._given = given
        self._frequencies = given.weights if weight_kind == WeightKind.FREQUENCY else None
        self._outcomes = None
        self.shard = given
        if given.trials is not None:
            outcomes = Outcomes.of(given)
            self._outcomes = outcomes
            self.shard = replace(
                given.take(outcomes.rows), y=outcomes.y, weights=outcomes.weights, trials=None
            )

    def counts(self) -> Counts:
        """Return this peer's part of the counts."""
        given = self._given
        observations = float(len(given.y))
        log_weights = 0.0
        if self._frequencies is not None:
            observations = float(self._frequencies.sum())
        elif given.weights is not None:
            log_weights = float(np.log(given.weights).sum())
        is_grouped = given.trials is not None
        return Counts(
            observations=observations,
            clusters=0 if given.clusters is None else len(np.unique(given.clusters)),
            log_weights=log_weights,
            least_loss=least_loss(given) if is_grouped else 0.0,
            log_orders=log_binomial_coefficients(given) if is_grouped else 0.0,
        )

    def units(self) -> Units:
        """Return the independent units: the clusters, or else the rows as they were given."""
        factors = np.ones(len(self._given.y))
        unit_of_row = None
        if self._given.clusters is not None:
            # The copies that a frequency stands for all belong to the row's cluster.
            _, unit_of_row = np.unique(self._given.clusters, return_inverse=True)
        elif self._frequencies is not None:
            factors = 1 / np.sqrt(self._frequencies)
        if self._outcomes is None:
            return Units(factors, unit_of_row)

        # The successes and the failures of a grouped row both belong to that row's unit.
        if unit_of_row is None:
            unit_of_row = np.arange(len(self._given.y))
        given_rows = self._outcomes.rows
        return Units(factors[given_rows], unit_of_row[given_rows])
