"""Cross-validation: scikit-learn's curves, glmnet's path, few rounds, and crashes."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import ElasticNetCV, LogisticRegressionCV
from sklearn.model_selection import PredefinedSplit

from benchmarks.cases import Case
from dsadmm import InputError, fit
from dsadmm.data.sites.partition import seeded_folds
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol import topology
from dsadmm.settings import Settings
from dsadmm.simulator import make_plans, run
from tests.analysis.glms import Sample, draw
from tests.conftest import mostly_slow
from tests.processes import in_process, results
from tests.protocol.schedules import Network

FOLDS = np.arange(300) % 5
LAMBDAS = np.geomspace(0.1, 1e-3, 10)


def curve(result, key="mean"):
    return np.array([row[key] for row in result.record["cv"]["path"]])


@pytest.mark.parametrize(
    ("ratio", "method"),
    mostly_slow([(1.0, {}), (0.4, {}), (0.4, {"metric": "diagonal", "tol": 1e-10})], 2),
)
def test_the_curve_of_least_squares_is_scikit_learns(ratio, method):
    sample = draw("squared", 0, features=12, scaled=True)
    theirs = ElasticNetCV(l1_ratio=ratio, alphas=LAMBDAS, cv=PredefinedSplit(FOLDS), tol=1e-12)
    theirs.fit(sample.X, sample.y)

    job = {"lambdas": LAMBDAS, "l1_ratio": ratio, "cv_rule": "min", "standardize": False}
    result = sample.fit(fold_column=FOLDS, **job, **method)

    np.testing.assert_allclose(curve(result), theirs.mse_path_.mean(axis=1) / 2, rtol=1e-5)
    np.testing.assert_allclose(
        curve(result, "std_error"), theirs.mse_path_.std(axis=1) / 4, rtol=1e-4
    )
    assert result.record["chosen"]["lambda"] == theirs.alpha_ and result.record["certified"]
    np.testing.assert_allclose(result.model.coef, theirs.coef_, atol=1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("loss", "ratio"), [("logistic", 1.0), ("logistic", 0.0), ("multinomial", 0.5)]
)
def test_the_curve_of_a_classifier_is_scikit_learns(loss, ratio):
    sample = draw(loss, 0, features=8, scaled=True)
    theirs = LogisticRegressionCV(
        Cs=1 / (240 * LAMBDAS),
        l1_ratios=[ratio],
        cv=PredefinedSplit(FOLDS),
        scoring="neg_log_loss",
        solver="saga",
        tol=1e-9,
        max_iter=3000,
        use_legacy_attributes=False,
    ).fit(sample.X, sample.y)

    job = {"lambdas": LAMBDAS, "l1_ratio": ratio, "cv_rule": "min", "standardize": False}
    result = sample.fit(fold_column=FOLDS, **job)

    np.testing.assert_allclose(curve(result), -theirs.scores_.mean(axis=0).ravel(), rtol=1e-4)
    assert result.record["chosen"]["lambda"] == pytest.approx(1 / (240 * theirs.C_))


@pytest.mark.parametrize(
    "loss",
    mostly_slow(
        [
            "squared",
            "logistic",
            "huber",
            "cox",
            "hinge",
            "quantile",
            "poisson",
            "gamma",
            "multinomial",
        ],
        4,
    ),
)
def test_the_path_starts_where_every_coefficient_is_zero_and_the_rule_is_one_error(loss):
    sample = draw(loss, 3, rows=150)

    result = sample.fit(cv=3, path=7, peers=2)

    lambdas, mean, error = (curve(result, key) for key in ("lambda", "mean", "std_error"))
    np.testing.assert_allclose(lambdas, lambdas[0] * np.geomspace(1, 1e-4, 7)[: len(lambdas)])
    within = mean <= mean.min() + error[mean.argmin()]
    assert result.record["chosen"]["lambda"] == lambdas[within][0] and result.record["certified"]
    assert curve(result, "nonzero")[0] == 0 < curve(result, "nonzero")[-1]
    assert not sample.fit(l1=1.02 * lambdas[0], standardize=True, tol=1e-9).model.coef.any()
    if loss != "hinge":  # whose null model has many slopes
        assert sample.fit(l1=0.98 * lambdas[0], standardize=True, tol=1e-9).model.coef.any()


@pytest.mark.parametrize("loss", mostly_slow(["cox", "gamma", "poisson", "multinomial"], 2))
def test_newtons_path_and_whole_fits_give_one_curve(loss):
    sample = draw(loss, 3, rows=120)
    quick, whole = (
        sample.fit(cv=3, path=5, peers=2, **m) for m in ({}, {"jumps": False, "tol": 1e-10})
    )
    np.testing.assert_allclose(curve(quick), curve(whole), rtol=1e-4)
    assert quick.rounds < whole.rounds / 3


def test_the_held_out_loss_of_a_quantile_is_that_of_separate_fits():
    sample = draw("quantile", 1, scaled=True)
    X, y, weights = sample.X, sample.y, sample.roles["weights"]
    job = {"loss": "quantile", "tol": 1e-9, "peers": 2}
    total = 0.0
    for held in (fold == FOLDS for fold in range(5)):
        model = fit(X[~held], y[~held], weights=weights[~held], l2=0.05, **job).model
        total += weights[held] @ np.abs(model.predict(X[held]) - y[held]) / 2

    result = fit(
        X,
        y,
        weights=weights,
        fold_column=FOLDS,
        lambdas=[1, 0.05],
        l1_ratio=0,
        standardize=False,
        **job,
    )

    assert curve(result)[1] == pytest.approx(total / weights.sum(), rel=1e-5)


def test_the_path_ends_once_the_fit_stops_improving():
    assert 20 < len(curve(draw("squared", 0).fit(cv=5))) < 90


def test_sites_are_held_out_as_folds():
    sample = draw("logistic", 0)
    job = {"path": 10, "partition": "even"}
    by_site, by_column = (
        sample.fit(cv="sites", **job),
        sample.fit(fold_column=np.arange(300) // 100, **job),
    )
    np.testing.assert_allclose(curve(by_site), curve(by_column), rtol=1e-9)


def test_folds_are_seeded_balanced_and_free_of_the_partition():
    classes = (np.arange(103) < 11).astype(float)
    folds = seeded_folds(classes, 5, [0])
    assert all(
        np.ptp(np.bincount(folds[own].astype(int))) <= 1 for own in (classes > 0, classes >= 0)
    )
    sample = draw("squared", 0)
    first, again, other = (
        curve(sample.fit(cv=4, path=5, **o)) for o in ({}, {"peers": 5}, {"seed": 1})
    )
    assert np.allclose(first, again, rtol=1e-9) and not np.allclose(first, other)


def test_a_held_out_fold_may_have_one_class_and_each_row_may_be_a_fold():
    sample = draw("logistic", 0, rows=20, scaled=True)
    assert sample.fit(cv=20, path=3).record["cv"]["folds"] == 20


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"cv": 21}, "more folds than the 20 rows"),
        ({"fold_column": np.arange(20) % 2}, "holds every row of some class"),
        ({"cv": "sites", "peers": 1}, "two sites"),
        ({"cv": 3, "fold_column": np.arange(20) // 10}, "2 different values, but --cv asks for 3"),
        ({"cv": 1}, "from 2 to"),
        ({"cv": 3, "l1": 0.1}, "--cv chooses the regulariser"),
        ({"cv": 3, "lambdas": "1,-1"}, "positive numbers"),
        ({"path": 5}, "--path needs --cv"),
    ],
)
def test_what_cannot_be_validated_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Sample("logistic", np.arange(20.0)[:, None], np.arange(20) % 2, {}).fit(**settings)


def test_the_round_limit_cuts_the_path_and_says_so():
    result = draw("logistic", 0).fit(cv=3, max_rounds=60)
    assert result.status == "max-rounds" and 3 < len(curve(result)) < 25
    assert "cut the path short" in result.record["notices"][0]


@pytest.mark.parametrize("victim", [0, 2])
@pytest.mark.parametrize("method", mostly_slow([{}, {"metric": "diagonal", "path": 8}], 1), ids=str)
def test_a_crash_does_not_start_the_path_again(method, victim):
    sample = draw("logistic", 0, rows=120, scaled=True)
    whole = Shard(sample.X, 2.0 * sample.y - 1, folds=FOLDS[:120] % 3.0)
    sources = [whole.take(rows) for rows in np.split(np.arange(120), 3)]
    settings = Settings("logistic", cv=3, **{"path": 40, **method})
    plans = make_plans(sources, topology.build("ring", 3), settings)
    calm = run(plans, sources)

    for share in (0.05, 0.6, 0.95):
        crash = (
            lambda network, share=share: network.nodes[victim].rounds >= share * calm.rounds,
            lambda network: network.crash(victim, 10),
        )
        outcome = Network(plans, sources, 0).run([crash])

        assert outcome.certified and outcome.rounds <= 1.2 * calm.rounds + 8
        assert outcome.chosen["lambda"] == pytest.approx(calm.chosen["lambda"], rel=1e-3)
        np.testing.assert_allclose(outcome.findings.curve.mean, calm.findings.curve.mean, rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "most"), [("a9a-lasso", 40), pytest.param("a9a-logistic", 600, marks=pytest.mark.slow)]
)
def test_five_folds_of_fifty_values_take_few_rounds(name, most, shared_data):
    case = Case.load(shared_data, name)
    graph = shared_data / "graphs" / "er8_p05.edges"
    result = fit(case.X, case.y, loss=case.settings.loss, cv=5, path=50, topology=graph)
    assert result.record["certified"] and result.rounds <= most


@pytest.mark.slow
def test_a_chosen_model_predicts_new_rows_at_least_as_well_as_the_default(shared_data, tmp_path):
    """The best λ does, on unscaled columns. glmnet's defaults trade a little for sparsity."""
    scores = []
    for options in (["--cv", 5, "--cv-rule", "min", "--no-standardize"], [], ["--cv", 5]):
        job = [shared_data / "a1a", "--loss", "logistic", "--backend", "simulated", *options]
        in_process("run", *job, "--peers", 2, "--out", tmp_path)
        in_process("evaluate", tmp_path, shared_data / "a9a.t", "--out", tmp_path)
        scores.append(pd.read_json(tmp_path / "evaluation.json", typ="series")["overall"])
    best, default, sparse = scores
    assert best["accuracy"] >= default["accuracy"] and best["log_loss"] <= default["log_loss"]
    assert sparse["accuracy"] >= default["accuracy"] - 0.005


def test_the_files_of_a_run(tmp_path):
    shown = in_process("run", "--backend", "simulated", "--cv", 3, "--path", 9, "--out", tmp_path)

    table, run = pd.read_csv(tmp_path / "cv.csv"), results(tmp_path)[0]
    assert list(table) == ["lambda", "mean", "std_error", "nonzero"]
    assert table["lambda"].is_monotonic_decreasing and "in-sample" in shown
    assert run["settings"]["l1"] == run["chosen"]["lambda"]
    in_process("run", "--backend", "simulated", "--out", tmp_path)
    assert not (tmp_path / "cv.csv").exists() and (tmp_path / "cv.previous.csv").exists()
