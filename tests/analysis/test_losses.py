"""The Poisson, gamma, softmax and Cox losses with regularisers, at extremes, and in prediction."""

import numpy as np
import pandas as pd
import pytest
from glum import GeneralizedLinearRegressor
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import logsumexp
from sklearn.linear_model import LogisticRegression

from dsadmm import InputError, Model, fit
from dsadmm.linalg.arrays import Shard
from dsadmm.losses import loss_for
from dsadmm.settings import Settings
from tests.analysis.glms import Sample, draw
from tests.conftest import mostly_slow
from tests.processes import in_process

NEW = ["poisson", "gamma", "multinomial", "cox"]


def efron(p, times, events, strata):
    """Minus the log partial likelihood, term by term."""
    total = -p @ events
    for stratum, time in set(zip(strata[events > 0], times[events > 0], strict=True)):
        at_risk = (strata == stratum) & (times >= time)
        dying = (times == time)[at_risk] * events[at_risk]
        gone = np.arange(dying.sum())[:, None] / dying.sum()
        total += logsumexp(p[at_risk], b=1 - gone * dying, axis=1).sum()
    return total


def objective(sample, coef, intercept, l1=0.0, l2=0.0, l2_norm=0.0):
    """Up to a constant."""
    X, y, roles = (rows := sample.repeated()).X, rows.y, rows.roles
    p = X @ coef.T + intercept + roles.get("offset", 0)
    if sample.loss == "cox":
        loss = efron(p, y, roles["event"], roles["strata"]) / len(y)
    elif sample.loss == "poisson":
        loss = np.mean(np.exp(p) - y * p)
    elif sample.loss == "gamma":
        loss = np.mean(y * np.exp(-p) + p)
    else:
        loss = np.mean(logsumexp(p, axis=1) - p[np.arange(len(y)), y])
    return (
        loss + l1 * np.abs(coef).sum() + l2 / 2 * np.sum(coef**2) + l2_norm * np.linalg.norm(coef)
    )


def rival(sample, l1, l2):
    """The coefficients and intercept of glum, of scikit-learn, or for Cox of skglm."""
    X, y, roles = sample.X, sample.y, sample.roles
    alpha, ratio, weights = l1 + l2, l1 / (l1 + l2), roles.get("weights", np.ones(len(y)))
    if sample.loss in ("poisson", "gamma"):
        model = GeneralizedLinearRegressor(
            alpha=alpha, l1_ratio=ratio, family=sample.loss, gradient_tol=1e-9
        )
        model.fit(X, y, weights, roles.get("offset"))
        return model.coef_, model.intercept_
    model = LogisticRegression(
        C=1 / (alpha * weights.sum()), l1_ratio=ratio, solver="saga", tol=1e-9, max_iter=5000
    )
    model.fit(X, y, weights)
    return model.coef_, model.intercept_


@pytest.mark.parametrize("seed", mostly_slow(range(24), 4))
@pytest.mark.parametrize("loss", ["poisson", "gamma", "multinomial"])
def test_penalised_fits_agree_with_glum_and_scikit_learn(loss, seed):
    sample = draw(loss, seed, scaled=loss == "multinomial")
    l1, l2 = [(0.02, 0.0), (0.0, 0.05), (0.01, 0.01)][seed % 3]

    result = sample.fit(l1=l1, l2=l2)

    ours = objective(sample, result.model.coef, result.model.intercept, l1, l2)
    theirs = objective(sample, *rival(sample, l1, l2), l1, l2)
    assert result.record["certified"]
    assert ours == pytest.approx(theirs, abs=2e-6 * result.objective)
    assert result.record["lower_bound"] <= result.objective + theirs - ours + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, 16, 4))
def test_a_penalised_cox_fit_agrees_with_skglm(seed):
    from skglm import CoxEstimator

    sample = draw("cox", seed, scaled=True)
    event = sample.roles["event"]
    theirs = CoxEstimator(0.04, 0.5, "efron", tol=1e-10).fit(sample.X, np.c_[sample.y, event])

    result = fit(sample.X, sample.y, loss="cox", event=event, l1=0.02, l2=0.02, peers=1, tol=1e-12)

    np.testing.assert_allclose(result.model.coef, theirs.coef_, atol=1e-5)


@pytest.mark.parametrize("seed", mostly_slow([3, *range(4, 12)], 1))
@pytest.mark.parametrize(
    "method", mostly_slow([{}, {"jumps": False}, {"metric": "diagonal"}, {"beta": 0.1}], 2), ids=str
)
@pytest.mark.parametrize("loss", NEW)
def test_every_method_reaches_a_true_minimum_with_every_regulariser(loss, method, seed):
    sample, weights = (
        draw(loss, seed, rows=80, scaled=True),
        {"l1": 0.02, "l2": 0.01, "l2_norm": 0.02},
    )
    if loss == "poisson":
        sample = Sample(loss, sample.X, sample.y // (1 + sample.y.mean() // 2), sample.roles)

    result = sample.fit(**weights, **method)

    coef, intercept = result.model.coef, result.model.intercept
    reached = objective(sample, coef, intercept, **weights)

    def nearby(step):
        moved = coef + step[: coef.size].reshape(coef.shape)
        return objective(sample, moved, intercept + step[coef.size :], **weights)

    better = minimize(nearby, np.zeros(coef.size + np.size(intercept)), options={"maxiter": 10}).fun
    assert result.record["certified"]
    assert result.record["lower_bound"] <= result.objective - (reached - better) + 1e-12


@pytest.mark.parametrize("seed", mostly_slow(range(60), 3))
@pytest.mark.parametrize("loss", NEW)
def test_unscaled_and_sparse_rows_give_one_proved_optimum(loss, seed):
    sample = draw(loss, seed, rows=150, features=8)
    sample.X[np.random.default_rng(seed).random(sample.X.shape) < 0.5] = 0
    weights = [{"l1": 1e-3}, {}, {"l2_norm": 1e-2}][seed % 3]

    dense = sample.fit(**weights)
    sparse = Sample(loss, csr_array(sample.X), sample.y, sample.roles).fit(
        **weights, peers=2, tol=1e-9
    )

    assert dense.record["certified"] and sparse.record["certified"]
    assert dense.record["lower_bound"] - 1e-12 <= sparse.objective <= dense.objective * (1 + 1e-9)


@pytest.mark.parametrize("intercept", [True, False])
def test_large_counts_do_not_overflow(intercept):
    rng = np.random.default_rng(0)
    X = np.c_[rng.standard_normal((200, 2)), np.ones(200)][:, : 3 - intercept]
    truth = np.array([3.0, -1.0, 25.0])
    y = rng.poisson(np.exp(X[:, :2] @ truth[:2] + 25))

    result = fit(X, y, loss="poisson", l2=0.0, intercept=intercept, peers=3)

    assert result.status == "converged"
    np.testing.assert_allclose(
        np.append(result.model.coef, result.model.intercept)[:3], truth, rtol=1e-6
    )


def test_cox_is_exact_for_huge_predictions_and_for_heavy_ties():
    rng = np.random.default_rng(0)
    times, events, strata = (
        rng.integers(9, size=60),
        rng.integers(2, size=60),
        rng.integers(3, size=60),
    )
    weights = rng.integers(1, 150, 60)
    shard = Shard(None, times, weights.astype(float), None, events, strata)
    rows, every = loss_for(Settings("cox")).on(shard), np.repeat(np.arange(60), weights)
    for size in (1, 3000):
        p = size * rng.standard_normal(60)
        expected = efron(p[every], times[every], events[every], strata[every])
        assert rows.total(p) - rows.saturated() == pytest.approx(expected, rel=1e-9)
        assert np.isfinite(rows.slope(p)).all()


def test_a_cox_model_does_not_depend_on_the_partition():
    sample = draw("cox", 0)
    models = [
        sample.fit(peers=n, partition=how, tol=1e-12).model
        for n, how in [(1, "even"), (7, "random")]
    ]
    np.testing.assert_allclose(models[0].coef, models[1].coef, rtol=1e-5)
    with pytest.raises(InputError, match="needs --strata"):
        sample.fit(strata=None)


@pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")
@pytest.mark.parametrize("loss", NEW)
def test_predictions_from_a_saved_model(loss, tmp_path):
    sample = draw(loss, 2, scaled=True)
    y = np.array(["d", "=a", "b", "c"])[sample.y] if loss == "multinomial" else sample.y
    frame = pd.DataFrame(sample.X, columns=list("pqrs")).assign(y=y, **sample.roles)
    frame.to_csv(tmp_path / "data.csv", index=False)
    fit(frame, "y", loss=loss, **{role: role for role in sample.roles}).save(tmp_path)

    in_process("predict", tmp_path, tmp_path / "data.csv", "--out", tmp_path / "new.csv")

    model, written = Model.load(tmp_path), pd.read_csv(tmp_path / "new.csv")
    p = sample.X @ model.coef.T + model.intercept + sample.roles.get("offset", 0)
    assert model.to_json()["format_version"] == (3 if loss == "gamma" else 2)
    if loss == "multinomial":
        assert model.coef.shape == (4, 4) and "'=a" in set(written.prediction)
        assert list(model.predict(frame)) == list(np.array(["=a", "b", "c", "d"])[p.argmax(axis=1)])
        np.testing.assert_allclose(written.iloc[:, 1:], np.exp(p - logsumexp(p, axis=1)[:, None]))
    else:
        np.testing.assert_allclose(written.prediction, np.exp(p))
        np.testing.assert_allclose(model.predict(frame), np.exp(p))


def test_three_classes_point_to_the_softmax():
    with pytest.raises(InputError, match="--loss multinomial"):
        fit(np.eye(3), [0, 1, 2], loss="logistic")


def test_a_quantity_is_not_taken_for_classes():
    with pytest.raises(InputError, match="no classes"):
        fit(np.eye(9), np.arange(9) / 7, loss="multinomial")
