"""Coefficient tables: published analyses, random jobs, and what must not mislead."""

import csv
import json
import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from dsadmm import InputError, Model, fit
from dsadmm.model import DataWarning
from tests.analysis.glms import column, draw
from tests.conftest import mostly_slow
from tests.processes import Peers, dsadmm, in_process, results

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")

ON_ONE_FILE = [
    *("lbw-logistic", "ships-poisson", "ships-poisson-robust", "lung-cox", "lung-cox-by-sex"),
    *("anes96-multinomial", "wine-least-squares"),
]


@pytest.fixture(scope="module")
def analyses(shared_data):
    return json.loads((shared_data / "analyses.json").read_text())


def assert_matches(out, analysis):
    with (out / "coefficients.csv").open() as file:
        table = {row["term"]: row for row in csv.DictReader(file)}
    assert set(table) == set(analysis["terms"])
    for term, (estimate, error) in analysis["terms"].items():
        assert float(table[term]["estimate"]) == pytest.approx(estimate, abs=1e-4 * error)
        assert float(table[term]["std_error"]) == pytest.approx(error, rel=1e-4)
    run = results(out)[0]
    assert run["certified"] and run["data"]["rows"] == analysis["rows"]
    for key in analysis.keys() & {"deviance", "log_likelihood"}:
        assert run["inference"][key] == pytest.approx(analysis[key], rel=1e-8)
    return run


@pytest.mark.parametrize("name", ON_ONE_FILE)
def test_a_published_analysis(name, analyses, shared_data, tmp_path):
    analysis = analyses[name]
    job = [shared_data / analysis["data"], *shlex.split(analysis["options"]), "--out", tmp_path]

    shown = in_process("run", *job, "--backend", "simulated")

    assert_matches(tmp_path, analysis)
    assert all(term in shown for term in analysis["terms"]) and "AIC" in shown


def test_cnsim_on_three_sites_takes_at_most_thirteen_sums(analyses, shared_data, tmp_path):
    analysis = analyses["cnsim-logistic"]
    with Peers(tmp_path, 3, lambda i: ("--data", shared_data / f"cnsim/CNSIM{i + 1}.csv")) as peers:
        job = [*peers.flags, *shlex.split(analysis["options"]), "--topology", "complete"]
        shown = dsadmm("submit", *job, "--out", tmp_path).stdout

    run = assert_matches(tmp_path, analysis)
    assert "deviance 1036.031" in shown and "odds ratio" in shown
    assert run["rounds"] / 2 <= 10 + 3
    assert sum(peer["rows"] + peer["dropped"] for peer in run["peers"]) == 9379
    assert f"site-0: {run['peers'][0]['rows']:,} rows used" in shown


@pytest.mark.slow
def test_lung_on_eighteen_sites_needs_no_strata(analyses, shared_data, tmp_path):
    for i, (_, rows) in enumerate(pd.read_csv(shared_data / "lung.csv").groupby("inst")):
        rows.to_csv(tmp_path / f"{i}.csv", index=False)
    options = shlex.split(analyses["lung-cox"]["options"].replace("--strata inst", ""))
    with Peers(tmp_path, 18, lambda i: ("--data", tmp_path / f"{i}.csv")) as peers:
        dsadmm("submit", *peers.flags, *options, "--out", tmp_path)

    assert_matches(tmp_path, analyses["lung-cox"])


def gamma_reference(y, A, offset, units, robust):
    """R puts the expected information in the sandwich, and the mean deviance in the likelihood."""
    model = sm.GLM(y, A, sm.families.Gamma(sm.families.links.Log()), offset=offset)
    found = model.fit(tol=1e-13, tol_criterion="params", use_t=True)
    errors = found.bse
    if robust:
        influence = model.score_obs(found.params, scale=1.0) @ found.normalized_cov_params
        errors = np.linalg.norm(influence, axis=0)
    p_values = 2 * stats.t.sf(np.abs(found.params) / errors, found.df_resid)
    likelihood = model.loglike(found.params, scale=found.deviance / len(y))
    return found.params / units, errors / units, p_values, likelihood


def reference(sample, robust):
    """statsmodels on the repeated rows: estimates, errors, p-values and the log-likelihood."""
    sample = sample.repeated()
    X, y, roles = sample.X, sample.y, sample.roles
    offset, kind = roles.get("offset"), "HC0" if robust else "nonrobust"
    scales = X.std(axis=0)
    A = sm.add_constant(X / scales)
    if sample.loss == "cox":
        model = sm.PHReg(y, A[:, 1:], roles["event"], None, roles["strata"], offset, "efron")
        found = model.fit(tol=1e-12)
        return found.params / scales, found.bse / scales, found.pvalues, found.llf
    if sample.loss == "multinomial":
        found = sm.MNLogit(y, A).fit(disp=0, cov_type=kind)
    elif sample.loss == "squared":
        found = sm.OLS(y - (0 if offset is None else offset), A).fit(cov_type=kind, use_t=True)
    elif sample.loss == "gamma":
        return gamma_reference(y, A, offset, np.append(1, scales), robust)
    else:
        family = sm.families.Poisson() if sample.loss == "poisson" else sm.families.Binomial()
        found = sm.GLM(y, A, family, offset=offset).fit(cov_type=kind, tol=1e-13)
    units = np.append(1, scales)
    return (
        (found.params.T / units).ravel(),
        (found.bse.T / units).ravel(),
        found.pvalues.T.ravel(),
        found.llf,
    )


@pytest.mark.parametrize("seed", mostly_slow(range(40), 4))
@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "gamma", "multinomial", "cox"])
def test_random_jobs_agree_with_statsmodels(loss, seed):
    sample = draw(loss, seed)
    without = sample.fit(l2=0.0)
    for errors in ["model"] if loss == "cox" else ["model", "robust"]:
        estimates, expected, p_values, likelihood = reference(sample, errors == "robust")

        result = sample.fit(inference=errors)

        assert result.record["certified"] and result.rounds <= without.rounds + 2 * 2
        assert np.abs((column(result, "estimate") - estimates) / expected).max() < 1e-4
        np.testing.assert_allclose(column(result, "std_error"), expected, rtol=1e-4)
        np.testing.assert_allclose(column(result, "p_value"), p_values, atol=1e-4)
        assert result.record["inference"]["log_likelihood"] == pytest.approx(likelihood, rel=1e-8)


def test_coxs_robust_errors_are_those_of_the_infinitesimal_jackknife():
    sample = draw("cox", 2, rows=40, features=2)
    sample.y[:] = np.argsort(np.argsort(sample.y))  # with ties, a weight also changes their count
    result = sample.fit(inference="robust")

    def moved(row):
        weights = 1 - 1e-3 * (np.arange(40) == row)
        return sample.fit(weights=weights, l2=0.0, tol=1e-14, peers=1).model.coef

    influence = (np.array([moved(row) for row in range(40)]) - moved(-1)) / 1e-3
    np.testing.assert_allclose(
        column(result, "std_error"), np.linalg.norm(influence, axis=0), rtol=2e-3
    )


def test_intervals_and_aic_are_those_of_r():
    sample = draw("squared", 0, rows=12)
    expected = sm.OLS(sample.y, sm.add_constant(sample.X)).fit()

    result = sample.fit(inference="model")

    ends = np.c_[column(result, "conf_low"), column(result, "conf_high")]
    np.testing.assert_allclose(ends, expected.conf_int(), rtol=1e-6)
    assert result.record["inference"]["aic"] == pytest.approx(expected.aic + 2)  # the variance


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "gamma", "multinomial", "cox"])
def test_an_aliased_column_is_named_and_changes_nothing_else(loss):
    sample = draw(loss, 1)
    X = sample.X
    constant = sample.roles["strata"] * 0.1 if loss == "cox" else np.full(len(X), 0.1)
    wider = type(sample)(
        loss, np.c_[X, X[:, 0] * 2 - X[:, 1] / 3, constant], sample.y, sample.roles
    )

    with pytest.warns(DataWarning, match=r"aliased.*4'.*5'"):
        result = wider.fit(inference="model")

    plain, estimated = sample.fit(inference="model"), ~np.isnan(column(result, "estimate"))
    assert not result.model.coef[..., 4:].any()
    for key in ("estimate", "std_error"):
        np.testing.assert_allclose(column(result, key)[estimated], column(plain, key), rtol=1e-3)


@pytest.mark.parametrize("loss", ["logistic", "poisson", "multinomial", "cox"])
def test_separation_is_named_and_the_other_terms_keep_their_errors(loss):
    sample = draw(loss, 0)
    outcome, rare = sample.roles.get("event", sample.y), np.arange(300) % 25 == 0
    outcome[rare] = 0
    sample.X[:, 3] = rare

    result = sample.fit(inference="model")

    (notice,) = (text for text in result.record["notices"] if "grow without bound" in text)
    lacking = [row["term"][-1] for row in result.coefficients if row["std_error"] is None]
    assert "3'" in notice and "2'" not in notice and set(lacking) == {"3"}


@pytest.mark.parametrize("loss", ["logistic", "cox"])
def test_complete_separation_gives_no_errors(loss):
    x = np.random.default_rng(0).uniform(1, 9, 40)
    roles = {"y": x > 5} if loss == "logistic" else {"y": x, "event": np.arange(40) % 2}
    result = fit(x[:, None], **roles, loss=loss, inference="model", peers=1, max_rounds=300)
    assert result.status == "converged"
    assert np.isnan(column(result, "std_error")).all()
    assert any("separation" in notice for notice in result.record["notices"])


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"l2": 0.1}, "biases the estimates"),
        ({"cv": 5}, "--cv"),
        ({"loss": "hinge"}, "hinge loss has none"),
        ({"metric": "diagonal"}, "full matrix"),
    ],
)
def test_inference_is_refused_with_the_reason(settings, reason):
    with pytest.raises(InputError, match=reason):
        fit(np.eye(4), [0, 1, 0, 1], inference="model", **settings)


def test_filled_cells_get_a_warning_and_names_stay_text(tmp_path):
    sample = draw("squared", 0)
    frame = pd.DataFrame(sample.X, columns=["=A1", "@b", "+c", "d"]).mask(np.eye(300, 4) > 0)

    with pytest.warns(DataWarning, match="standard errors.*--drop-incomplete"):
        fit(frame, sample.y, inference="model").save(tmp_path)

    lines = (tmp_path / "coefficients.csv").read_text().splitlines()
    assert lines[0] == "term,estimate,std_error,statistic,p_value,conf_low,conf_high"
    assert [line.split(",")[0] for line in lines[1:]] == ["(intercept)", "'=A1", "'@b", "'+c", "d"]
    assert Model.load(tmp_path).to_json()["format_version"] == 1
