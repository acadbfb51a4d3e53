"""Seeded random regressions of each kind, with weights, offsets and unscaled columns."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from dsadmm import fit


@dataclass(frozen=True)
class Sample:
    loss: str
    X: np.ndarray
    y: np.ndarray
    roles: dict  # weights, offset, event and strata, as `fit` takes them

    def fit(self, **settings):
        settings = {"peers": 3, "partition": "sorted", **self.roles, **settings}
        return fit(self.X, self.y, loss=self.loss, **settings)

    def repeated(self):
        """With each row as often as its weight says."""
        rows = np.repeat(np.arange(len(self.y)), self.roles.get("weights", 1))
        roles = {role: own[rows] for role, own in self.roles.items() if role != "weights"}
        return Sample(self.loss, self.X[rows], self.y[rows], roles)


def draw(loss, seed, rows=300, features=4, scaled=False):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, features)) + 0.5 * rng.standard_normal((rows, 1))
    roles = {"weights": rng.integers(1, 4, rows)} if seed % 2 else {}
    p = X[:, :4] @ rng.uniform(-0.7, 0.7, min(features, 4))
    if loss != "multinomial" and seed % 4 > 1:
        roles["offset"] = rng.uniform(-1, 1, rows)
        p += roles["offset"]
    if loss == "poisson":
        y = rng.poisson(np.exp(p + rng.uniform(-1, 4)))
    elif loss == "gamma":
        y = np.exp(p + rng.uniform(-10, 18)) * rng.gamma(rng.choice([0.5, 3, 50]), size=rows)
    elif loss == "multinomial":
        chances = softmax(np.c_[0 * p, p, X[:, :4] @ rng.uniform(-0.7, 0.7, (4, 2))], axis=1)
        y = (rng.random((rows, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    elif loss == "cox":
        y = np.ceil(rng.exponential(np.exp(-p)) * rng.choice([3, 1000]))  # many ties, or few
        roles |= {
            "event": (rng.random(rows) < 0.7).astype(int),
            "strata": rng.integers(5, size=rows),
        }
    elif loss in ("logistic", "hinge"):
        y = (rng.random(rows) < expit(p)).astype(int)
    else:
        y = p + rng.standard_normal(rows) * (1 + np.abs(X[:, 0]))
    if not scaled:
        X = (X + rng.choice([0, 20], features)) * 10.0 ** rng.integers(-3, 4, features)
    return Sample(loss, X, y, roles)


def column(result, key):
    return np.array([row[key] for row in result.coefficients], dtype=float)
