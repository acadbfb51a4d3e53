"""The gamma family: against R, over a wide range of targets, and with targets that it refuses."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import GammaRegressor

from dsadmm import InputError, Regressor, fit
from dsadmm.algorithms.compatibility import task_for
from dsadmm.analysis.scores import score_site
from dsadmm.data import ReadOptions
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.data.sites.site import Site
from dsadmm.losses import loss_for
from dsadmm.settings import Settings
from tests.analysis.glms import column, draw
from tests.processes import Peers, in_process, results

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")


def test_the_volume_of_trees_is_fitted_as_in_r(shared_data, tmp_path):
    study = json.loads((shared_data / "studies/studies.json").read_text())["gamma"]
    data, options = shared_data / "studies" / study["data"], shlex.split(study["options"])

    shown = in_process("run", data, *options, "--backend", "simulated", "--out", tmp_path)
    robust = fit(pd.read_csv(data), "Volume", loss="gamma", inference="robust")

    run = results(tmp_path)[0]
    table = run["inference"]
    for ours, (name, (estimate, error)) in zip(table["terms"], study["terms"].items(), strict=True):
        assert ours["term"] == name.replace("(Intercept)", "(intercept)")
        assert ours["estimate"] == pytest.approx(estimate, abs=study["tolerance"] * error)
        assert ours["std_error"] == pytest.approx(error, rel=study["tolerance"])
    assert run["certified"] and table["statistic"] == "t" and "mean ratio" in shown
    # From the same call in R 4.5: summary, deviance, logLik, AIC and sandwich::sandwich.
    p_values = [term["p_value"] for term in table["terms"]]
    np.testing.assert_allclose(p_values, [0.67221974, 3.2862202e-19, 2.1270555e-05], rtol=1e-3)
    figures = [table[key] for key in ("deviance", "log_likelihood", "aic")]
    np.testing.assert_allclose(figures, [0.262474696057, -71.50403982682, 151.00807965364], 1e-8)
    sandwich = [0.21615492125, 0.00642689010527, 0.00316554983494]
    np.testing.assert_allclose(column(robust, "std_error"), sandwich, rtol=1e-4)


@pytest.mark.parametrize("method", [{}, {"jumps": False}, {"metric": "diagonal"}], ids=str)
@pytest.mark.parametrize(("low", "high"), [(1e-6, 1e-5), (1e8, 1e9), (1e-6, 1e9)])
def test_targets_of_any_size_reach_a_proved_optimum(low, high, method):
    rng = np.random.default_rng(0)
    X = np.c_[rng.uniform(np.log(low), np.log(high), 150), rng.standard_normal((150, 2))]
    y = np.exp(X @ [1, 0.3, 0]) * rng.gamma(3, 1 / 3, 150)
    theirs = GammaRegressor(alpha=0.01, solver="newton-cholesky", tol=1e-12).fit(X, y)
    ratios = y / theirs.predict(X)
    least = np.mean(ratios - 1 - np.log(ratios)) + 0.005 * theirs.coef_ @ theirs.coef_

    result = fit(X, y, loss="gamma", l2=0.01, peers=3, partition="sorted", **method)

    assert result.record["certified"] and result.record["lower_bound"] <= least * (1 + 1e-10)
    assert result.objective == pytest.approx(least, rel=2e-6)


def test_the_regressor_agrees_with_scikit_learns():
    sample = draw("gamma", 1, scaled=True)
    rows = sample.X, sample.y, sample.roles["weights"]
    theirs = GammaRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-12).fit(*rows)
    ours = Regressor("gamma", l2=0.1).fit(*rows)
    np.testing.assert_allclose(ours.predict(sample.X), theirs.predict(sample.X), rtol=1e-5)


def test_an_exposure_multiplies_the_mean():
    sample = draw("gamma", 0)
    days = np.random.default_rng(0).uniform(1, 900, len(sample.y))

    totals = fit(sample.X, sample.y * days, loss="gamma", exposure=days, inference="model")

    rates = sample.fit(inference="model")
    for key in ("estimate", "std_error"):
        np.testing.assert_allclose(column(totals, key), column(rates, key), rtol=1e-4)


def test_a_perfect_fit_is_not_taken_for_separation():
    X = np.random.default_rng(0).standard_normal((40, 2))
    result = fit(X, np.exp(X @ [1.0, -2.0] + 3), loss="gamma", inference="model", peers=2)
    np.testing.assert_allclose(column(result, "estimate"), [3, 1, -2])
    assert not any("separation" in notice for notice in result.record["notices"])


@pytest.mark.parametrize("shape", [0.1, 9e3, 2e4])
def test_the_log_likelihood_is_that_of_the_density(shape):
    gamma, y = loss_for(Settings("gamma")), np.random.default_rng(0).gamma(shape, 5 / shape, 200)
    deviance = 2 * gamma.value(np.full(200, np.log(5)), y).sum()
    expected = stats.gamma.logpdf(y, 200 / deviance, scale=5 * deviance / 200).sum()
    found = gamma.log_likelihood(deviance, gamma.saturated(y).sum(), 200)
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.fixture
def files(tmp_path):
    """One file of costs, and one in which two are not positive."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.uniform(20, 80, 60), "cost": rng.gamma(3, 100, 60)})
    frame.to_csv(tmp_path / "good.csv", index=False)
    frame.loc[[3, 9], "cost"] = -7.25, 0.0
    frame.to_csv(tmp_path / "bad.csv", index=False)
    return tmp_path / "good.csv", tmp_path / "bad.csv"


def test_targets_that_are_not_positive_are_counted(files, tmp_path):
    good, bad = files
    job = ["--loss", "gamma", "--backend", "simulated", "--out", tmp_path]
    in_process("run", good, *job)

    of_fit = in_process("run", bad, *job, expect=2)
    of_evaluation = in_process("evaluate", tmp_path, bad, "--out", tmp_path, expect=2)

    assert "line 5, column 'cost': '-7.25' is not positive" in of_fit
    assert all("zero or negative in 2 rows" in shown for shown in (of_fit, of_evaluation))
    in_process("run", bad, *job, "--missing", "cost=0", "--missing", "cost=-7.25")
    with pytest.raises(InputError, match="zero or negative in 1 row;"):
        Regressor("gamma").fit(np.eye(3), [1.0, 0.0, 2.0])


def test_a_site_counts_such_targets_and_quotes_none(files, tmp_path):
    with Peers(tmp_path, 2, lambda i: ("--data", files[i])) as peers:
        shown = in_process("submit", *peers.flags, "--loss", "gamma", "--out", tmp_path, expect=2)

    assert "site-1" in shown and "zero or negative in 2 rows" in shown and "7.25" not in shown
    model = fit(pd.read_csv(files[0]), "cost", loss="gamma", peers=1).model
    with pytest.raises(InputError, match=r"peer north.*zero or negative in 2 rows"):
        score_site(model, files[1], ReadOptions(), "north", Restrictions())


def test_a_site_refuses_a_tiny_exposure_that_gives_one_row_all_the_weight(files):
    def site(days):
        pd.read_csv(files[0]).assign(days=[days] + [1] * 59).to_csv(files[1], index=False)
        options = ReadOptions(target="cost", exposure="days")
        return Site(files[1], options, task_for(Settings("gamma")), "north")

    assert site(1e6).rows == 60
    with pytest.raises(InputError, match="--exposure would single out"):
        site(1e-6)
