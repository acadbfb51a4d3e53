"""Public files, as found, through the real commands, against centralized fits."""

import csv
import json
import re

import numpy as np
import pytest
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LassoLars, LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.svm import LinearSVC

from tests.processes import Peers, dsadmm, results

HOSPITALS = ["cleveland", "hungarian", "switzerland", "va"]


def run(data, out, *options):
    done = dsadmm("run", data, "--backend", "simulated", "--out", out, *options)
    return *results(out), done.stdout + done.stderr


def lasso_objective(X, y, coef, intercept):
    return np.mean((X @ coef + intercept - y) ** 2) / 2 + np.abs(coef).sum() / len(y)


def logistic_objective(X, y, coef, intercept):
    margins = y * (X @ coef + intercept)
    return np.logaddexp(0, -margins).mean() + np.dot(coef, coef) / 2 / len(y)


def with_means(X):
    return np.where(np.isnan(X), np.nanmean(X, axis=0), X)


def test_wine(shared_data, reference, tmp_path):
    path = shared_data / "winequality-red.csv"
    _, model, summary = run(path, tmp_path)
    table = np.loadtxt(path, delimiter=";", skiprows=1)
    objective = lasso_objective(table[:, :-1], table[:, -1], model["coef"], model["intercept"])
    assert objective == pytest.approx(reference["cases"]["wine-lasso"]["optimum"], rel=1e-6)
    assert re.search(r"target +quality", summary)


def test_wdbc(shared_data, reference, tmp_path):
    path = shared_data / "wdbc.data"
    _, model, _ = run(path, tmp_path, "--loss", "logistic", "--target", 2, "--ignore", 1)
    table = np.loadtxt(path, delimiter=",", dtype=str)
    X, y = table[:, 2:].astype(float), np.where(table[:, 1] == "M", 1, -1)
    objective = logistic_objective(X, y, model["coef"], model["intercept"])
    assert objective == pytest.approx(reference["cases"]["wdbc-logistic"]["optimum"], rel=1e-6)
    rows = list(csv.reader(dsadmm("predict", tmp_path / "model.json", path).stdout.splitlines()))
    expected = np.where(X @ model["coef"] + model["intercept"] > 0, "M", "B")
    assert [row[0] for row in rows[1:]] == expected.tolist()


def test_housing_matches_scikit_learn(shared_data, tmp_path):
    path = shared_data / "housing.csv"
    _, model, summary = run(path, tmp_path, "--target", "median_house_value")
    numbers = np.genfromtxt(path, delimiter=",", skip_header=1, usecols=range(9))
    places = np.loadtxt(path, delimiter=",", skiprows=1, usecols=9, dtype=str)
    X = np.hstack([with_means(numbers[:, :8]), places[:, None] == np.unique(places)])
    y = numbers[:, 8]
    central = LassoLars(alpha=1 / len(y)).fit(X, y)
    objective = lasso_objective(X, y, model["coef"], model["intercept"])
    best = lasso_objective(X, y, central.coef_, central.intercept_)
    assert objective == pytest.approx(best, rel=1e-6)
    # The indicators and the intercept are collinear, so the objective hardly fixes them.
    assert model["coef"][:8] == pytest.approx(central.coef_[:8], rel=1e-2)
    assert "207 missing cells" in summary


def test_four_hospitals(shared_data, reference, tmp_path):
    files = [shared_data / "heart-sites" / f"processed.{name}.data" for name in HOSPITALS]
    with Peers(tmp_path, 4, lambda i: ("--data", files[i])) as peers:
        options = ["--loss", "logistic", "--topology", "ring", "--out", tmp_path]
        refusal = dsadmm("submit", *peers.flags, *options, expect=2)
        assert "'0', '1', '2', '3', '4'" in refusal.stdout + refusal.stderr
        dsadmm("submit", *peers.flags, *options, "--negative-label", 0)
        dsadmm("evaluate", tmp_path, *peers.flags, "--out", tmp_path)
    record, model = results(tmp_path)
    assert "column 5: every value at peer site-2 is 0" in "\n".join(record["data"]["notices"])
    table = np.vstack([np.genfromtxt(file, delimiter=",") for file in files])
    X, y = with_means(table[:, :-1]), np.where(table[:, -1] > 0, 1, -1)
    optimum = pytest.approx(reference["cases"]["heart-sites-logistic"]["optimum"], rel=1e-6)
    assert logistic_objective(X, y, model["coef"], model["intercept"]) == optimum
    assert record["objective"] == optimum
    auc = json.loads((tmp_path / "evaluation.json").read_text())["overall"]["auc"]
    assert auc == pytest.approx(roc_auc_score(y, X @ model["coef"]), abs=1e-3)


@pytest.mark.parametrize(
    ("training", "loss", "central"),
    [
        ("a9a", "logistic", LogisticRegression(fit_intercept=False, solver="newton-cholesky")),
        ("a1a", "hinge", LinearSVC(fit_intercept=False, loss="hinge", max_iter=10**6)),
    ],
)
@pytest.mark.slow
def test_accuracy_on_the_test_set_is_the_centralized_fits(
    shared_data, tmp_path, training, loss, central
):
    run(shared_data / training, tmp_path, "--loss", loss, "--no-intercept")
    done = dsadmm("predict", tmp_path / "model.json", shared_data / "a9a.t")
    X, y = load_svmlight_file(shared_data / training)
    test_X, test_y = load_svmlight_file(shared_data / "a9a.t", n_features=123)
    expected = central.fit(X.toarray(), y).predict(test_X[:, : X.shape[1]])
    predicted = np.array([float(row.split(",")[0]) for row in done.stdout.splitlines()[1:]])
    # The default --tol leaves a few of the 16,281 rows, near the boundary, on the other side.
    assert np.mean(predicted == test_y) == pytest.approx(np.mean(expected == test_y), abs=1e-3)
    assert np.mean(predicted != expected) < 2e-3
    assert f"accuracy {np.mean(predicted == test_y):.4f}" in done.stderr
    assert f"the data has 122 features and the model {X.shape[1]}" in done.stderr
