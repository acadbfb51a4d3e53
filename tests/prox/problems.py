"""Seeded, awkward prox problems, and checks of optimality that share no code with the solvers."""

import numpy as np
from scipy.optimize import lsq_linear
from scipy.sparse import csr_array

from dsadmm.linalg.arrays import Shard
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Diagonal, Full, LowRank, Scalar
from dsadmm.losses import KinkedLoss, loss_for
from dsadmm.proxes.data_term import DataTerm
from dsadmm.settings import Settings

METRICS = ["scalar", "diagonal", "full", "low-rank"]


def column_scales(rng, features):
    decades = rng.choice([0, 2, 6])
    return 10.0 ** rng.uniform(-decades, decades, features)


def random_metric(rng, kind, scales):
    """From tiny to huge, with a condition number of up to 1e10 after equilibration."""
    size, dimension = 10.0 ** rng.uniform(-7, 4), len(scales)
    if kind == "scalar":
        return Scalar(size, dimension)
    if kind == "diagonal":
        return Diagonal(size * scales**2 * 10.0 ** rng.uniform(-1, 1, dimension))
    floor = 10.0 ** -rng.choice([0, 2, 5, 9]) * scales**2
    rank = rng.integers(1, 6) if kind == "low-rank" else rng.integers(1, 2 * dimension + 1)
    factor = scales[:, None] * rng.standard_normal((dimension, rank)) / np.sqrt(rank)
    if kind == "low-rank":
        return LowRank(floor, factor).scaled(size)
    return Full(np.diag(floor) + factor @ factor.T).scaled(size)


def random_term(rng, name, most_rows=300, most_features=80):
    """A DataTerm, its design as a plain array, and the scale of each coordinate's column."""
    rows = int(rng.choice([1, 2, most_rows // 20, most_rows // 4, most_rows]))
    features = int(rng.choice([1, 3, most_features // 6, most_features // 2, most_features]))
    X = rng.standard_normal((rows, features))
    if rng.random() < 0.5:
        X = (X > 1).astype(float)
    if rng.random() < 0.3:
        X = X[rng.integers(0, rows // 3 + 1, rows)]
    if rng.random() < 0.3:
        X = X[:, rng.integers(0, features, features)]
    if rng.random() < 0.3:
        X[rng.random(rows) < 0.2] = 0
    settings = Settings(
        loss=name, huber_delta=10.0 ** rng.uniform(-3, 1), quantile=rng.uniform(0.05, 0.95)
    )
    loss = loss_for(settings)
    y = X @ rng.standard_normal(features) + rng.choice([0, 1]) * rng.standard_normal(rows)
    y = [y, np.round(y), np.ones(rows)][rng.choice(3, p=[0.5, 0.35, 0.15])]
    y = np.where(y > 0, 1.0, -1.0) if loss.classifies else y * 10.0 ** rng.choice([-3, 0, 0, 4])
    scales = column_scales(rng, features)
    X = A = X * scales
    intercept, centre = rng.random() < 0.6, None
    if intercept:
        centre = X.mean(axis=0) + scales / 10 if rng.random() < 0.5 else None
        A = np.c_[X if centre is None else X - centre, np.ones(rows)]
        scales = np.append(scales, 1.0)
    design = Design(csr_array(X) if rng.random() < 0.5 else X, intercept, centre)
    return DataTerm(loss.on(Shard(None, y)), design, rows * int(rng.choice([1, 30]))), A, scales


def points(rng, scales):
    """Inputs as a job gives them: a jump, ever smaller moves, a repeat, and another jump."""
    size = 10.0 ** rng.uniform(-2, 2)
    z = np.zeros(len(scales))
    for move in [rng.choice([0, 1]), 0.3, 1e-2, 1e-5, 0, 1]:
        z = z + size * move * rng.standard_normal(len(scales)) / scales
        yield z


def _pull(metric, x, z):
    """M·(z − x), and the size of the terms in it."""
    M = metric.dense()
    roots = np.sqrt(M.diagonal())
    reach = np.abs(x) + np.abs(z)
    coupled = not isinstance(metric, Diagonal)
    return M @ (z - x), roots * (np.linalg.norm(roots * reach) if coupled else roots * reach)


def loss_error(term, A, metric, z, x):
    """How far M·(z − x) is from a subgradient of f at x, relative to the terms summed."""
    pull, size = _pull(metric, x, z)
    loss, y, m = term.loss, term.rows.y, term.total_rows
    p, norms = A @ x, np.linalg.norm(A, axis=0)
    reach = np.linalg.norm(norms * x) / np.sqrt(len(y)) + np.abs(y).max()
    slopes = loss.slope(p, y)
    if not isinstance(loss, KinkedLoss):
        size = size + norms * np.linalg.norm(np.abs(slopes) + loss.curvature(p, y) * reach) / m
        return np.max(np.abs(pull - A.T @ slopes / m) / (size + 1e-300))
    on_kink = np.abs(p - y) <= 1e-10 * (reach + 1e-2 * np.linalg.norm(norms * z) * (not y.any()))
    size = size + norms * np.sqrt(len(y)) / m + 1e-300
    rest = (pull - A[~on_kink].T @ slopes[~on_kink] / m) / size
    if on_kink.any():
        left, right = loss.slopes(y[on_kink])
        columns = (A[on_kink] / m / size).T
        rest = lsq_linear(columns, rest, (left, right), method="bvls", tol=1e-30).fun
    return np.abs(rest).max()


def regularizer_error(g, metric, z, x):
    """The same for g. A coefficient that is tiny where it should be zero fails it."""
    pull, size = _pull(metric, x, z)
    w, rest = x[: g.features], pull[: g.features]
    rest -= g.l2 * w + g.l1 * np.sign(w)
    rest[w == 0] = np.maximum(np.abs(rest[w == 0]) - g.l1, 0)
    if w.any():
        rest -= g.l2_norm * w / np.linalg.norm(w)
    elif rest.any():
        rest *= max(1 - g.l2_norm / np.linalg.norm(rest), 0)
    return np.max(np.abs(pull) / (size + 1e-300))
