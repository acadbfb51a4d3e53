"""The losses, the data term and the regulariser, apart from their proxes' optimality."""

import tracemalloc

import numpy as np
import pytest
from scipy.sparse import csr_array, random_array

from dsadmm.errors import InputError, SolverError
from dsadmm.linalg.arrays import Shard
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Full, Scalar
from dsadmm.losses import loss_for
from dsadmm.proxes.active_set import ActiveSet
from dsadmm.proxes.data_term import DataTerm
from dsadmm.proxes.multipliers import Multipliers
from dsadmm.proxes.newton_system import NewtonSystem
from dsadmm.regularizers import regularizer_for
from dsadmm.settings import Settings
from tests.solver.problems import LOSSES

FORMULAS = {
    "squared": lambda p, y: (p - y) ** 2 / 2,
    "hinge": lambda p, y: np.maximum(0, 1 - y * p),
    "logistic": lambda p, y: np.logaddexp(0, -y * p),
    "huber": lambda p, y: np.where(abs(y - p) <= 0.5, (y - p) ** 2 / 2, 0.5 * (abs(y - p) - 0.25)),
    "quantile": lambda p, y: np.maximum(0.9 * (y - p), -0.1 * (y - p)),
}


def term_of(name, X, total_rows=None, intercept=True):
    y = np.random.default_rng(1).choice([-1.0, 1.0], X.shape[0])
    return DataTerm(
        loss_for(Settings(loss=name)).on(Shard(None, y)), Design(X, intercept), total_rows or len(y)
    )


def count_calls(monkeypatch, owner, name):
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a: calls.append(1) or method(*a))
    return calls


@pytest.mark.parametrize("name", FORMULAS)
def test_values_and_derivatives(name):
    rng = np.random.default_rng(0)
    p, y = np.append(3 * rng.standard_normal(50), [-900, 900]), rng.choice([-1.0, 1.0], 52)
    loss, h = loss_for(Settings(loss=name, huber_delta=0.5, quantile=0.9)), 1e-5
    np.testing.assert_allclose(loss.value(p, y), FORMULAS[name](p, y), rtol=1e-13)
    for function, derivative in [(loss.value, loss.slope), (loss.slope, loss.curvature)]:
        difference = (function(p + h, y) - function(p - h, y)) / (2 * h)
        np.testing.assert_allclose(derivative(p, y), difference, rtol=1e-7, atol=1e-8)


def test_an_unknown_loss_lists_the_known():
    with pytest.raises(InputError, match=r"'hing'.*squared, hinge"):
        loss_for(Settings(loss="hing"))


@pytest.mark.parametrize("name", LOSSES)
def test_value_and_gradient_are_the_rows_share(name):
    rng = np.random.default_rng(0)
    X, x = rng.standard_normal((9000, 11)), rng.standard_normal(12)
    term, A = term_of(name, X, 20_000), np.c_[X, np.ones(9000)]
    assert term.value(x) == pytest.approx(term.loss.value(A @ x, term.rows.y).sum() / 20_000)
    np.testing.assert_allclose(term.gradient(x), term.loss.slope(A @ x, term.rows.y) @ A / 20_000)


def test_a_near_perfect_fit_keeps_its_small_value():
    rng = np.random.default_rng(0)
    X, x = rng.standard_normal((500, 8)), rng.standard_normal(8)
    noise = 1e-9 * rng.standard_normal(500)
    term = DataTerm(loss_for(Settings()).on(Shard(None, X @ x + noise)), Design(X, False), 500)
    assert term.value(x) == pytest.approx(noise @ noise / 1000, rel=1e-5, abs=0)


@pytest.mark.parametrize("shape", [(40, 7), (7, 40), (520, 600), (600, 520)])
def test_lipschitz_is_tight(shape):
    X = random_array(shape, density=0.1, format="csr", random_state=np.random.default_rng(0))
    largest = np.linalg.norm(X.toarray(), 2) ** 2
    assert term_of("logistic", X, 5, False).lipschitz() == pytest.approx(largest / 20, rel=1e-8)
    assert term_of("hinge", X).lipschitz() == np.inf


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("X", [np.zeros((0, 3)), csr_array((0, 3))])
def test_a_shard_with_no_rows_is_the_zero_function(name, X):
    term, z = term_of(name, X, 10), np.arange(4.0)
    assert term.value(z) == 0
    assert not term.gradient(z).any()
    assert np.array_equal(term.prox(Scalar(1.0, 4))(z), z)


@pytest.mark.parametrize("name", ["logistic", "hinge"])
def test_a_diverged_input_gives_nan_and_spoils_nothing(name):
    prox = term_of(name, np.random.default_rng(0).standard_normal((30, 3))).prox(Scalar(1.0, 4))
    before = prox(np.ones(4))
    assert np.isnan(prox(np.full(4, np.inf))).all()
    np.testing.assert_allclose(prox(np.ones(4)), before)


def give_up(*_):
    raise SolverError("gave up")


@pytest.mark.parametrize("name", ["logistic", "huber", "hinge", "quantile"])
def test_a_slower_solver_takes_over_from_one_that_gives_up(name, monkeypatch):
    rows, metric = np.random.default_rng(0).standard_normal((30, 3)), Full(np.eye(4) + 0.5)
    expected = term_of(name, rows).prox(metric)(np.ones(4))
    monkeypatch.setattr(NewtonSystem, "factor", give_up)
    np.testing.assert_allclose(term_of(name, rows).prox(metric)(np.ones(4)), expected, atol=1e-8)


def test_a_slower_solver_takes_over_the_regulariser_too(monkeypatch):
    metric, z = Full(np.eye(4) + 0.5), np.array([2.0, 0.1, -1.0, 1.0])
    g = regularizer_for(Settings(l1=0.5, l2=0.1), 1, 3)
    expected = g.prox(metric)(z)
    monkeypatch.setattr(ActiveSet, "_descend", give_up)
    np.testing.assert_allclose(g.scaled(1.0).prox(metric)(z), expected, atol=1e-10)
    assert np.count_nonzero(expected) == 3


@pytest.mark.parametrize("name", ["logistic", "hinge"])
def test_small_moves_reuse_the_factorisation(name, monkeypatch):
    rng = np.random.default_rng(0)
    prox = term_of(name, rng.standard_normal((2000, 60))).prox(Scalar(0.1, 61))
    inputs = 1 + 1e-7 * rng.standard_normal((25, 61))
    for z in inputs[:5]:
        prox(z)
    factorisations = count_calls(monkeypatch, NewtonSystem, "factor")
    for z in inputs[5:]:
        prox(z)
    assert len(factorisations) <= 2


@pytest.mark.parametrize("shape", [(400, 20), (40, 400)])
def test_the_warm_start_outlives_the_metric(shape, monkeypatch):
    term = term_of("hinge", np.random.default_rng(0).standard_normal(shape))
    steps, z = count_calls(monkeypatch, Multipliers, "_newton"), np.ones(shape[1] + 1)
    term.prox(Scalar(0.01, len(z)))(z)
    cold = len(steps)
    term.prox(Scalar(0.010001, len(z)))(z)
    assert len(steps) - cold <= 4 < cold


@pytest.mark.parametrize("rows", [200, 3000])
def test_wide_sparse_rows_stay_sparse(rows):
    X = random_array(
        (rows, 50_000), density=4e-4, format="csr", random_state=np.random.default_rng(0)
    )
    tracemalloc.start()
    design = Design(X, True, X.mean(axis=0))
    term = DataTerm(
        loss_for(Settings(loss="logistic")).on(Shard(None, np.resize([1, -1], rows))), design, rows
    )
    x = term.prox(Scalar(1e-3, 50_001))(np.zeros(50_001))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(term.gradient(x), -1e-3 * x, atol=1e-13)
    assert peak < 25e6


def test_the_regulariser_spares_the_intercept_and_splits_into_shares():
    g = regularizer_for(Settings(l1=1.0, l2=2.0, l2_norm=3.0), 10, 2)
    x = np.array([3.0, -4.0, 100.0])
    assert g.value(x) == 7 + 25 + 15
    assert g.scaled(0.25).value(x) == 47 / 4
    assert np.array_equal(g.scaled(0.0).prox(Full(np.eye(3) + 1))(x), x)
    assert np.array_equal(g.scaled(99.0).prox(Scalar(1.0, 3))(x), [0, 0, 100])


def test_a_multiplier_on_its_bound_stays_on_the_shortcut(monkeypatch):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((30, 12))
    metric, x = Full(rows.T @ rows), np.r_[rng.uniform(1, 2, 6), np.zeros(6)]
    prox = regularizer_for(Settings(l1=0.1), 1, 12).prox(metric)
    for _ in range(5):
        prox(x + metric.solve(np.where(x, 0.1, 0.05)))
    descents = count_calls(monkeypatch, ActiveSet, "_descend")
    for c in rng.uniform(0.9, 1.1, 20):
        assert np.array_equal(prox(c * x + metric.solve(np.full(12, 0.1))) != 0, x != 0)
    assert not descents
    assert np.isnan(prox(np.full(12, np.nan))).all()


@pytest.mark.parametrize("name", LOSSES)
def test_a_minorant_lies_below_the_loss_and_a_tangent_touches_it(name):
    rng = np.random.default_rng(0)
    term = term_of(name, rng.standard_normal((30, 3)))
    u = term.prox(Scalar(0.1, 4))(np.ones(4))
    p = term.design.times(u)
    theta = term.rows.slope(p) if term.kink_slopes() is None else term.kink_slopes()
    tangent = term.minorant(theta, term.rows.heights(theta, p))
    theta = np.clip(rng.standard_normal(30), *term.rows.slopes)
    other = term.minorant(theta, term.rows.heights(theta, p))

    assert tangent.height() + tangent.slope @ u == pytest.approx(term.value(u))
    for x, t in zip(u + 0.3 * rng.standard_normal((50, 4)), rng.random(50) ** 0.01, strict=True):
        for plane in (tangent, other):
            assert plane.height(t) + t * plane.slope @ x <= term.value(x) + 1e-12
