"""tests.csv and covariance.csv, and that they, the deviance and the model come from one fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse, stats

from dsadmm import Regressor, fit
from dsadmm.job.findings import Findings, Inference
from dsadmm.job.outcome import Outcome, Status
from dsadmm.wire.documents import decode_outcome, encode_outcome
from dsadmm_orchestrator.jobs.wald import term_tests
from tests.analysis.clinic import clinic, codes, fit_clinic
from tests.analysis.glms import column
from tests.processes import in_process

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")


def by_term(result):
    return {row["term"]: row for row in result.record["inference"]["tests"]}


def test_the_files_hold_the_covariance_and_a_test_of_each_term(tmp_path):
    frame = clinic()[["x", "arm", "sick"]]
    frame.to_csv(tmp_path / "rows.csv", index=False)
    expected = sm.Logit.from_formula("sick ~ x + arm + x:arm", frame).fit(disp=0)
    job = ["run", tmp_path / "rows.csv", "--loss", "logistic", "--interaction", "x:arm"]
    job += ["--backend", "simulated", "--out", tmp_path]

    in_process(*job, "--inference", "model")

    covariance = pd.read_csv(tmp_path / "covariance.csv", index_col="term")
    terms = pd.read_csv(tmp_path / "coefficients.csv").term.tolist()
    assert list(covariance.index) == list(covariance.columns) == terms
    theirs = ["Intercept", "x", "arm[T.b]", "arm[T.c]", "x:arm[T.b]", "x:arm[T.c]"]
    np.testing.assert_allclose(covariance, expected.cov_params().loc[theirs, theirs], rtol=1e-4)
    tests = pd.read_csv(tmp_path / "tests.csv", index_col="term")
    assert list(tests.columns) == ["df", "statistic", "p_value"]
    wald = expected.wald_test_terms(scalar=True).table.loc[["x", "arm", "x:arm"]]
    assert list(tests.index) == list(wald.index)
    np.testing.assert_allclose(tests, wald[["df_constraint", "statistic", "pvalue"]], rtol=1e-4)

    in_process(*job)

    assert not (tmp_path / "tests.csv").exists() and not (tmp_path / "covariance.csv").exists()


def test_a_softmax_term_is_tested_over_all_its_classes():
    frame = clinic()
    expected = sm.MNLogit(frame.copies, sm.add_constant(frame[["x", "amount"]])).fit(disp=0)

    result = fit_clinic("multinomial", columns=["x", "amount"], inference="model")

    covariance = np.asarray(expected.cov_params())
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-3, atol=1e-6)
    of_x = expected.params.loc["x"].to_numpy()
    statistic = of_x @ np.linalg.solve(covariance[np.ix_([1, 4], [1, 4])], of_x)
    assert by_term(result)["x"] == {
        "term": "x",
        "df": 2,
        "statistic": pytest.approx(statistic, rel=1e-3),
        "p_value": pytest.approx(stats.chi2.sf(statistic, 2), rel=1e-3),
    }


def test_the_sites_intercepts_are_tested_together():
    as_column = fit_clinic("squared", columns=["x", "ward"], categorical="ward", inference="model")

    result = fit_clinic("squared", columns=["x"], site_intercepts=True, inference="model")

    assert by_term(result)["(site)"] == pytest.approx(
        by_term(as_column)["ward"] | {"term": "(site)"}
    )


def test_aliased_and_separated_coefficients_are_left_empty():
    frame = clinic().assign(is_c=lambda f: 1 * (f.arm == "c"), twice=lambda f: 2 * f.x)
    frame["rare"] = 1 * ((frame.index < 15) & (frame.sick == 0))
    order = ["x", "is_c", "arm", "twice", "rare"]

    result = fit_clinic("logistic", frame[[*order, "sick"]], columns=order, inference="model")

    tests = by_term(result)
    assert [tests[term]["df"] for term in order] == [1, 1, 1, 0, 1]
    assert [term for term in order if tests[term]["statistic"] is None] == ["twice", "rare"]
    errors = column(result, "std_error")
    np.testing.assert_allclose(np.sqrt(result.covariance.diagonal()), errors)
    assert np.isnan(result.covariance[np.isnan(errors)]).all()


def test_names_stay_text_in_both_files(tmp_path):
    frame = clinic().rename(columns={"x": "=A1", "w": "@b"})

    model = Regressor(options={"inference": "model"}).fit(frame[["=A1", "@b"]], frame.amount)
    model.result_.save(tmp_path)

    assert pd.read_csv(tmp_path / "tests.csv").term.tolist() == ["'=A1", "'@b"]
    covariance = pd.read_csv(tmp_path / "covariance.csv")
    assert covariance.term.tolist() == list(covariance)[1:] == ["(intercept)", "'=A1", "'@b"]


def test_an_outcome_stored_without_a_covariance_still_opens():
    none = np.zeros(0, np.intp)
    inference = Inference(np.ones(2), none, none, 1.0, -1.0, 2, 5.0)
    outcome = replace(Outcome(Status.CONVERGED), findings=Findings(inference=inference))

    stored = decode_outcome(encode_outcome(outcome)).findings.inference

    assert stored.covariance_matrix() is None and term_tests(stored, np.ones(2), ["x"]) == []


@pytest.mark.parametrize(("layout", "jumps"), [(np.asarray, True), (sparse.csr_array, False)])
@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_a_nearly_aliased_column_leaves_no_trace_in_the_result(loss, layout, jumps):
    years = np.tile(np.arange(2010.0, 2021), 3)
    y = np.round(20 + (years - 2015) ** 3 / 8 + np.arange(33) % 4)
    powers = years[:, None] ** [1, 2, 3, 4]
    without = fit(powers[:, :2], y, loss=loss, inference="model", peers=3)

    result = fit(layout(powers), y, loss=loss, inference="model", peers=3, jumps=jumps)

    assert "aliased-terms" in codes(result) and not result.model.coef[2:].any()
    np.testing.assert_allclose(
        result.model.predict(powers), without.model.predict(powers[:, :2]), 1e-5
    )
    np.testing.assert_allclose(result.covariance[:3, :3], without.covariance, rtol=1e-5)
    assert result.record["inference"]["deviance"] == pytest.approx(2 * 33 * without.objective)
    for key in ("objective", "in_sample", "certified"):
        assert result.record[key] == pytest.approx(without.record[key], rel=1e-6)


def test_after_a_loose_fit_the_measure_is_that_of_the_polished_model():
    frame = clinic()

    result = fit_clinic("logistic", inference="model", tol=0.3)

    chances = result.model.probabilities(frame)
    log_loss = -np.log(np.where(frame.sick, chances, 1 - chances)).mean()
    assert result.record["in_sample"]["log_loss"] == pytest.approx(log_loss, rel=1e-10)
    assert result.record["inference"]["deviance"] == pytest.approx(120 * log_loss, rel=1e-10)
