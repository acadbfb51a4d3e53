"""Metrics and designs against the plain matrices that they stand for."""

from functools import partial

import numpy as np
import pytest
from scipy.sparse import csr_array, random_array

from dsadmm.errors import SolverError
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import BlockDiagonal, Diagonal, Full, LowRank, Scalar, from_pack
from tests.prox.problems import METRICS, column_scales, random_metric

close = partial(np.testing.assert_allclose, rtol=1e-9, atol=1e-9)


def metrics_and_matrices():
    rng = np.random.default_rng(0)
    diagonal, factor = rng.uniform(1, 2, 7), rng.standard_normal((7, 2))
    yield Scalar(3.0, 7), 3 * np.eye(7)
    yield Diagonal(diagonal), np.diag(diagonal)
    yield Full(np.eye(7) + factor @ factor.T), np.eye(7) + factor @ factor.T
    for part in (factor, 100 * factor, factor[:, [0, 0]], factor[:, :0]):
        yield LowRank(diagonal, part), np.diag(diagonal) + part @ part.T
    inside, outside, joined = np.array([0, 4, 6]), [1, 2, 3, 5], np.zeros((7, 7))
    inner, outer = Full(np.eye(3) + 1), LowRank(diagonal[:4], factor[:4])
    joined[np.ix_(inside, inside)], joined[np.ix_(outside, outside)] = inner.dense(), outer.dense()
    yield BlockDiagonal(inside, inner, outer), joined


@pytest.mark.parametrize(("metric", "matrix"), list(metrics_and_matrices()))
def test_a_metric_acts_as_its_matrix(metric, matrix):
    rng = np.random.default_rng(1)
    metric.solve(np.ones(7))  # so that the multiple inherits a factorisation
    A, some = rng.standard_normal((4, 7)), np.array([1, 4, 5])
    for M, plain in [(from_pack(metric.to_pack()), matrix), (metric.scaled(5.0), 5 * matrix)]:
        assert type(M) is type(metric)
        for x in (A[0], A.T):
            close(M.times(x), plain @ x)
            close(M.solve(x), np.linalg.solve(plain, x))
        close(M.root_times(A.T).T @ M.root_times(A.T), A @ plain @ A.T)
        close(M.root_solve(M.root_times(A.T)), A.T)
        kernel = A @ np.linalg.solve(plain, A.T)
        close(M.kernel(Design(A, False)), kernel)
        close(M.kernel_operator(Design(A, False))(A[:, 0]), kernel @ A[:, 0])
        close(M.block(some, np.ones(7)).dense(), plain[np.ix_(some, some)] + np.eye(3))


@pytest.mark.parametrize("kind", METRICS)
def test_solves_are_accurate_in_any_units(kind):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        scales = column_scales(rng, 30)
        metric = random_metric(rng, kind, scales)
        b = metric.times(rng.standard_normal(30) / scales)
        x = metric.solve(b)
        assert (abs(metric.times(x) - b) < 1e-9 * metric.magnitude(abs(x))).all()


def test_a_metric_that_is_not_positive_is_refused():
    for diagonal in ([1.0, 0.0], [1.0, np.nan], [1.0, np.inf]):
        with pytest.raises(SolverError):
            Diagonal(np.array(diagonal))
    with pytest.raises(SolverError):
        Full(np.array([[1.0, 2.0], [2.0, 1.0]])).solve(np.ones(2))


@pytest.mark.parametrize("density", [0.01, 0.3, 1.0])
@pytest.mark.parametrize("form", ["plain", "intercept", "centred"])
def test_a_design_acts_as_its_matrix(form, density):
    rng = np.random.default_rng(0)
    A = random_array((700, 150), density=density, rng=rng).toarray()
    A[:, 0], A[:, 1] = 1e9 + rng.standard_normal(700), 0  # a timestamp, and an empty column
    centre = A.mean(axis=0) + 0.1 if form == "centred" else None
    if centre is None:
        A[:, 0] -= 1e9
    design = Design(csr_array(A), form != "plain", centre)
    if form != "plain":
        A = np.c_[A if centre is None else A - centre, np.ones(700)]
    x, r = rng.random(A.shape[1]), rng.random(700)
    assert design.sparse == (density < 1)
    close(design.times(x), A @ x)
    close(design.transposed_times(r), r @ A)
    close(design.gram(), A.T @ A)
    close(design.gram(r), A.T * r @ A)
    close(design.gram_diagonal(r), r @ A**2)
    close(design.kernel(x), A * x @ A.T)
    close(design.kernel_diagonal(x), A**2 @ x)
    close(design.kernel_operator(x)(r), A * x @ A.T @ r)
    for rows in (np.arange(5), np.arange(0, 700, 2)):
        close(design.subset(rows).times(x), A[rows] @ x)
