"""Small seeded problems, and their optima from a solver that shares no code with dsadmm."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from dsadmm.linalg.arrays import Shard


def problem(seed, loss="squared", rows=90, features=5):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, features)) + rng.standard_normal((rows, 1))
    y = X @ (rng.standard_normal(features) * (rng.random(features) < 0.6))
    y += rng.standard_normal(rows) + 0.5
    return X, np.sign(y) if loss == "logistic" else y


def shards(X, y, peers):
    return [Shard(X[rows], y[rows]) for rows in np.array_split(np.arange(len(y)), peers)]


def loss_and_slope(loss, p, y):
    if loss == "squared":
        return (p - y) ** 2 / 2, p - y
    return np.logaddexp(0, -y * p), -y * expit(-y * p)


def objective(X, y, model, loss="squared", l1=0.0, l2=0.0):
    x = np.asarray(model[:-1])
    values, _ = loss_and_slope(loss, X @ x + model[-1], y)
    return values.mean() + l1 * abs(x).sum() + l2 / 2 * x @ x


def optimum(X, y, loss="squared", l1=0.0, l2=0.0):
    """With an intercept. x is split into its positive and negative parts to make ‖x‖₁ smooth."""
    d = X.shape[1]

    def value_and_gradient(z):
        x = z[:d] - z[d:-1]
        values, slopes = loss_and_slope(loss, X @ x + z[-1], y)
        smooth = X.T @ slopes / len(y) + l2 * x
        value = values.mean() + l1 * z[:-1].sum() + l2 / 2 * x @ x
        return value, np.concatenate([l1 + smooth, l1 - smooth, [slopes.mean()]])

    return minimize(
        value_and_gradient,
        np.zeros(2 * d + 1),
        jac=True,
        bounds=[(0, None)] * (2 * d) + [(None, None)],
        options={"ftol": 0, "gtol": 1e-11, "maxiter": 20_000, "maxfun": 50_000},
    ).fun
