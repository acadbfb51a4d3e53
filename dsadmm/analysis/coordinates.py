"""From the agreed features to the solver's columns, and from its model back.

The solver penalises its first columns alike. So unpenalised features move to the end, the sites'
indicators follow them, and standardising divides the columns themselves.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.data import Encoding
from dsadmm.data.messages import listed, quoted
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array, Indices
from dsadmm.linalg.scaling import Scaling
from dsadmm.settings import Settings


def feature_terms(encoding: Encoding) -> list[str]:
    """Name the term that each feature belongs to. Outside a table, a feature is its own term."""
    if encoding.layout != "table":
        return list(encoding.feature_names)
    terms = (
        (":".join(c.name for c in t), np.prod([len(c.fill) for c in t])) for t in encoding.terms
    )
    return [name for name, width in terms for _ in range(width)]


def unpenalised_features(settings: Settings, encoding: Encoding) -> list[int]:
    """Those that --unpenalized names: by a column, an interaction, or a feature's own name."""
    if not settings.unpenalized:
        return []
    from dsadmm.data.readers.names import find_column

    names = list(encoding.feature_names)
    owners = feature_terms(encoding)
    chosen = set()
    # A formula's term is named with R's spaces, which the user may not have typed.
    spaced = {"".join(name.split()): name for name in names + owners}
    for typed in settings.unpenalized:
        given = typed if typed in names + owners else spaced.get("".join(typed.split()), typed)
        for part in [given] if given in names + owners else given.split(","):
            column = find_column(part, list(encoding.file_columns), "--unpenalized") or part
            found = {j for j, pair in enumerate(zip(owners, names, strict=True)) if column in pair}
            if not found:
                features = listed(list(dict.fromkeys(owners)), 30)
                raise InputError(
                    f"--unpenalized {quoted(part)} is none of the features: {features}"
                )
            chosen |= found
    return sorted(chosen)


def outputs_of(settings: Settings, encoding: Encoding) -> int:
    """With no regulariser to choose among equal softmax models, the first class is the base."""
    has_base = not (settings.cv or any(settings.weights(1)))
    return len(encoding.classes) - has_base if encoding.classes else 1


class Coordinates:
    """`sites` says, for each peer that has rows, whether it is this one."""

    def __init__(self, problem: LocalProblem, free: list[int], sites: Sequence[bool]) -> None:
        settings, shard = problem.settings, problem.shard
        X: Any = shard.X
        features = X.shape[1]
        free = [] if settings.inference else free
        own = np.array(sites[settings.intercept :] if settings.site_intercepts else [], float)
        self._order = np.r_[np.delete(np.arange(features), free), free].astype(np.intp)
        if free:
            X = X[:, self._order]
        if len(own):
            X = _beside(X, np.tile(own, (X.shape[0], 1)))
        uncentred = None
        if shard.events is not None and isinstance(X, np.ndarray):
            if settings.standardizes:
                uncentred = replace(problem, shard=replace(shard, X=X)).column_sums(full=False)
            X = _centred(X, np.zeros(len(X)) if shard.strata is None else shard.strata)
        elif settings.standardizes:
            X = X.astype(float)  # a copy, which `Scaling` may write into
        self.problem = replace(
            problem,
            shard=replace(shard, X=X),
            unpenalised=len(free) + len(own),
            indicators=len(own),
            scaling=Scaling(X, uncentred) if settings.standardizes else Scaling(),
        )

    def model(self, x: Array) -> Array:
        """In the data's units and order: the features, the sites, and the intercept."""
        problem = self.problem
        table = (x * self.factors).reshape(-1, problem.outputs)
        if problem.outputs == problem.classes:  # any common shift of these would do as well
            free = table[len(self._scales) - problem.unpenalised :]
            free -= free.mean(axis=1, keepdims=True)
        return table.ravel()[np.argsort(self.places)]

    def deviations(self, of_columns: Array) -> Array:
        """Of the features, from those of the solver's columns."""
        return (of_columns * self._scales)[np.argsort(self._order)]

    @property
    def _scales(self) -> Array:
        return np.broadcast_to(self.problem.scaling.scales, self.problem.shard.X.shape[1])

    @property
    def factors(self) -> Array:
        """What each of the solver's coefficients is multiplied by."""
        intercept = [1.0] * self.problem.settings.intercept
        return np.repeat(np.r_[1 / self._scales, intercept], self.problem.outputs)

    @property
    def places(self) -> Indices:
        """Where each stands in the model."""
        outputs = self.problem.outputs
        rows = np.r_[self._order, len(self._order) : self.problem.dimension // outputs]
        return (outputs * rows[:, None] + np.arange(outputs)).ravel()


def _beside(X: Any, columns: Array) -> Any:
    if isinstance(X, np.ndarray):
        return np.c_[X, columns]
    from scipy.sparse import csr_array, hstack

    return hstack([X, csr_array(columns)], format="csr")


def _centred(X: Array, strata: Array) -> Array:
    """Within each stratum, where Cox's loss ignores a shift. A constant becomes exactly 0."""
    _, first, own, sizes = np.unique(strata, True, True, True)
    X = X - X[first][own]
    totals = np.zeros((len(sizes), X.shape[1]))
    np.add.at(totals, own, X)
    return X - (totals / sizes[:, None])[own]
