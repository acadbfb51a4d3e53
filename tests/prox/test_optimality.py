"""x is the prox of h at z exactly when M·(z − x) is a subgradient of h at x."""

import itertools
from functools import partial

import numpy as np
import pytest
from scipy.sparse import random_array

from dsadmm.linalg.arrays import Shard
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Diagonal, Full, LowRank
from dsadmm.losses import loss_for
from dsadmm.proxes import newton_system
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import regularizer_for
from dsadmm.settings import Settings
from tests.prox.problems import (
    METRICS,
    column_scales,
    loss_error,
    points,
    random_metric,
    random_term,
    regularizer_error,
)
from tests.solver.problems import LOSSES

ALLOWED = 1e-9
NORMS = [c for n in range(4) for c in itertools.combinations(["l1", "l2", "l2_norm"], n)]


def assert_optimal(h, metrics, error, inputs):
    """Each metric in turn, so that all but the first start from another's solution."""
    last = 0.0
    for metric in metrics:
        prox = h.prox(metric)
        for z in inputs():
            given = z.copy()
            x = prox(given)
            assert np.array_equal(given, z)
            # At z = 0, a coordinate whose solution is 0 keeps a trace of the warm start.
            cleared = np.where(abs(x) < 1e-15 * abs(last), 0, x)
            assert error(metric, z, x) < ALLOWED or (
                not z.any() and error(metric, z, cleared) < ALLOWED
            )
            last = x.copy()
            x[:] = given[:] = np.nan  # neither may be part of the warm start


def check_loss(name, kind, seeds, **sizes):
    for seed in seeds:
        rng = np.random.default_rng([seed, METRICS.index(kind)])
        term, A, scales = random_term(rng, name, **sizes)
        metrics = [random_metric(rng, kind, scales) for _ in range(2)]
        assert_optimal(term, metrics, partial(loss_error, term, A), partial(points, rng, scales))


@pytest.mark.parametrize("kind", METRICS)
@pytest.mark.parametrize("name", LOSSES)
def test_every_loss_in_every_metric(name, kind):
    check_loss(name, kind, range(8, 25))
    check_loss(name, kind, range(25, 28), most_rows=400, most_features=240)


@pytest.mark.parametrize("kind", METRICS)
@pytest.mark.parametrize("norms", NORMS, ids="+".join)
def test_every_regulariser_in_every_metric(norms, kind):
    for seed in range(15):
        rng = np.random.default_rng([seed, METRICS.index(kind)])
        scales = column_scales(rng, rng.choice([1, 2, 5, 30, 120]))
        metric = random_metric(rng, kind, scales)
        pull = np.median(metric.whole_diagonal / scales)
        weights = {"l1": 0.0} | {name: pull * 10 ** rng.uniform(-6, 2) for name in norms}
        g = regularizer_for(Settings(**weights), 1, len(scales) - seed % 2)
        metrics = [metric, metric.scaled(7.0)]
        assert_optimal(g, metrics, partial(regularizer_error, g), partial(points, rng, scales))


@pytest.mark.parametrize("kind", ["diagonal", "low-rank"])
@pytest.mark.parametrize("shape", [(60, 900), (200, 60)])
@pytest.mark.parametrize("name", ["squared", "logistic", "hinge"])
def test_conjugate_gradients_where_no_factor_fits(name, shape, kind, monkeypatch):
    monkeypatch.setattr(newton_system, "LARGEST_FACTOR", 10)
    monkeypatch.setattr("dsadmm.proxes.row_space.LARGEST_FACTOR", 10)
    monkeypatch.setattr("dsadmm.proxes.least_squares.LeastSquares.pays", lambda design: False)
    rng = np.random.default_rng(0)
    X = random_array(shape, density=0.05, format="csr", rng=rng)
    design = Design(X, True, X.mean(axis=0))
    term = DataTerm(
        loss_for(Settings(loss=name)).on(Shard(None, rng.choice([-1, 1], shape[0]))),
        design,
        shape[0],
    )
    diagonal = rng.uniform(1e-4, 1e-3, design.dimension)
    factor = rng.standard_normal((design.dimension, 3)) / 30
    metric = Diagonal(diagonal) if kind == "diagonal" else LowRank(diagonal, factor)
    inputs = partial(points, rng, np.ones(design.dimension))
    assert_optimal(term, [metric], partial(loss_error, term, design.dense()), inputs)


@pytest.mark.parametrize("name", ["hinge", "quantile"])
def test_rows_outside_the_working_set_are_never_missed(name):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 8))[rng.integers(0, 3000, 3000)]
    y = X.sum(axis=1) + rng.standard_normal(3000)
    design = Design(X, True)
    term = DataTerm(
        loss_for(Settings(loss=name)).on(Shard(None, np.sign(y) if name == "hinge" else y)),
        design,
        3000,
    )
    metrics = [Full(design.gram() / 3000).scaled(c) for c in (0.1, 3.0)]
    proxes, z = [term.prox(metric) for metric in metrics], np.zeros(9)
    for call in range(60):
        z = z + 10 ** rng.uniform(-5, 0) * rng.standard_normal(9)
        which = call // 10 % 2  # two proxes of one term share its warm start
        assert loss_error(term, design.dense(), metrics[which], z, proxes[which](z)) < ALLOWED


def test_the_shortcut_on_a_settled_support_sees_the_support_change():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((30, 20))
    metric = Full(rows.T @ rows)
    g = regularizer_for(Settings(l1=20.0, l2=1.0), 1, 19)
    prox, supports = g.prox(metric), set()
    for z in np.linspace(rng.standard_normal(20), rng.standard_normal(20), 600):
        x = prox(z)
        supports.add(tuple(np.sign(x)))
        assert regularizer_error(g, metric, z, x) < 1e-12
    assert 10 < len(supports) < 60


@pytest.mark.parametrize("name", LOSSES)
def test_the_check_refuses_a_slightly_wrong_answer(name):
    rng = np.random.default_rng(0)
    A, z, metric = rng.standard_normal((40, 5)), rng.standard_normal(5), Diagonal(np.ones(5))
    term = DataTerm(
        loss_for(Settings(loss=name)).on(Shard(None, np.sign(A[:, 0]))), Design(A, False), 40
    )
    assert loss_error(term, A, metric, z, term.prox(metric)(z) + 1e-6) > ALLOWED
    g = regularizer_for(Settings(l1=1.0), 1, 5)
    assert regularizer_error(g, metric, z, g.prox(metric)(z) + 1e-20) > ALLOWED
