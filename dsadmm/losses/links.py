"""The links. A link says how a linear prediction p becomes what a model expects of the target."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsadmm.linalg.arrays import Array

_LARGEST_EXPONENT = 700.0


@dataclass(frozen=True)
class Link:
    """A link, given by its `inverse`, which makes means, probabilities or hazards from p."""

    inverse: Callable[[Array], Array]
    is_log: bool = False  # whether the target's mean is exp(p), so that an exposure multiplies it
    gives_probabilities: bool = False


def softmax(scores: Array) -> Array:
    """Return each class's probability, from scores of the shape (rows, classes)."""
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def _exponential(p: Array) -> Array:
    return np.exp(np.minimum(p, _LARGEST_EXPONENT))


def _probability(p: Array) -> Array:
    from scipy.special import expit

    return expit(p)


def _relative_hazard(p: Array) -> Array:
    if np.abs(p).max(initial=0.0) > _LARGEST_EXPONENT:
        p = p - np.median(p)  # only the hazards' ratios have a meaning
    return _exponential(p)


IDENTITY = Link(np.asarray)
LOG = Link(_exponential, is_log=True)
LOGIT = Link(_probability, gives_probabilities=True)
SOFTMAX = Link(softmax, gives_probabilities=True)
RELATIVE_HAZARD = Link(_relative_hazard)
