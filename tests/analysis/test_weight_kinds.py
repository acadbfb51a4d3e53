"""Frequency, sampling and precision weights give the errors that R gives for each."""

import numpy as np
import pandas as pd
import pytest

from dsadmm import Classifier, InputError, fit
from tests.analysis.clinic import MODELS, clinic, codes, figures, fit_clinic
from tests.analysis.glms import column

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")

# `figures` in R with weights = w: from vcov(), and from sandwich() or coxph's robust = TRUE.
PRECISION = {
    "squared": (0.9234528, 0.1712254, 2.683596),
    "gamma": (0.2425842, 0.04592891, 2.868717),
    "poisson": (0.1931514, 0.07359495, 2.967614),
    "logistic": (0.7053091, 0.3069668, 8.799625),
    "cox": (1.369193, 0.2274465, 27.99891),
}
SAMPLING = {
    "squared": (0.9234528, 0.1841242, 3.472437),
    "gamma": (0.2425842, 0.05220207, 3.339263),
    "poisson": (0.1931514, 0.1269221, 2.807377),
    "logistic": (0.7053091, 0.4096698, 15.90348),
    "cox": (1.369193, 0.2423139, 21.54103),
}


@pytest.mark.parametrize("loss", PRECISION)
def test_precisions_give_the_errors_of_r(loss):
    result = fit_clinic(loss, weights="w", weight_kind="precision", inference="model")

    assert figures(result) == pytest.approx(PRECISION[loss], rel=1e-4)
    assert result.record["chosen"]["weight_kind"] == "precision"
    assert "weight-kind-assumed" not in codes(result)


@pytest.mark.parametrize(
    ("loss", "log_likelihood", "deviance"),
    [
        ("squared", -90.29077, 90.51705),
        ("gamma", -141.2792, 7.286474),
        ("poisson", -228.8886, 193.9408),
        ("cox", -171.6089, None),
    ],
)
def test_precisions_give_the_likelihood_of_r(loss, log_likelihood, deviance):
    result = fit_clinic(loss, weights="w", weight_kind="precision", inference="model")

    inference = result.record["inference"]
    assert inference["log_likelihood"] == pytest.approx(log_likelihood, rel=1e-6)
    assert inference["deviance"] == (deviance and pytest.approx(deviance, rel=1e-6))
    assert inference["residual_df"] == 60 - len(result.coefficients)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("loss", SAMPLING)
def test_sampling_weights_give_the_errors_of_r_at_any_scale(loss, scale):
    weights = scale * clinic().w

    result = fit_clinic(loss, weights=weights, weight_kind="sampling", inference="robust")

    assert figures(result) == pytest.approx(SAMPLING[loss], rel=1e-4)
    assert result.record["inference"]["aic"] is None


@pytest.mark.parametrize("loss", SAMPLING)
def test_fractions_are_sampling_weights_in_a_sandwich_and_otherwise_precisions(loss):
    robust = fit_clinic(loss, weights="w", inference="robust")
    model = fit_clinic(loss, weights="w", inference="model")
    plain = fit_clinic(loss, weights="w", l2=0.0, tol=1e-12)

    assert figures(robust) == pytest.approx(SAMPLING[loss], rel=1e-4)
    assert figures(model) == pytest.approx(PRECISION[loss], rel=1e-4)
    assert plain.model.coef[0] == pytest.approx(PRECISION[loss][0], rel=1e-4)
    assert "sampling-weights" in codes(robust) and "weight-kind-assumed" in codes(model)


def test_an_estimator_takes_the_kind_among_its_options():
    frame = clinic()
    X = pd.get_dummies(frame[["x", "arm"]], drop_first=True)
    classifier = Classifier(options={"inference": "robust", "weight_kind": "sampling"})

    classifier.fit(X, frame.sick, sample_weight=np.round(20 * frame.w))

    error = column(classifier.result_, "std_error")[1]
    assert error == pytest.approx(SAMPLING["logistic"][1], rel=1e-4)


def test_sampling_weights_get_robust_errors_whichever_were_asked_for():
    result = fit_clinic("logistic", weights="w", weight_kind="sampling", inference="model")

    assert figures(result) == pytest.approx(SAMPLING["logistic"], rel=1e-4)
    assert result.record["inference"]["errors"] == "robust"
    assert "robust-errors-used" in codes(result)


@pytest.mark.parametrize("errors", ["model", "robust"])
@pytest.mark.parametrize("loss", MODELS)
def test_whole_numbers_count_copies_of_a_row_and_get_a_warning(loss, errors):
    frame = clinic()
    repeated = fit_clinic(loss, frame.loc[frame.index.repeat(frame["size"])], inference=errors)

    result = fit_clinic(loss, weights="size", inference=errors)

    np.testing.assert_allclose(result.covariance, repeated.covariance, rtol=1e-3, atol=1e-7)
    assert "weight-kind-assumed" in codes(result)
    assert "weight-kind-assumed" not in codes(fit_clinic(loss, weights="size"))


def test_a_table_of_counts_with_a_rare_outcome_is_not_taken_for_separated():
    counts = np.array([20_000, 10, 30_000, 45])
    table = pd.DataFrame({"exposed": [0, 0, 1, 1], "ill": [0, 1, 0, 1], "n": counts})

    result = fit(table, "ill", weights="n", loss="logistic", inference="model", peers=2)

    assert column(result, "estimate")[1] == pytest.approx(np.log(3), rel=1e-5)
    assert column(result, "std_error")[1] == pytest.approx(np.sqrt((1 / counts).sum()), rel=1e-4)
    assert "no-finite-optimum" not in codes(result)


def test_a_kind_that_is_unknown_or_has_no_weights_is_refused():
    with pytest.raises(InputError, match="--weight-kind needs --weights"):
        fit_clinic("squared", weight_kind="sampling")
    with pytest.raises(InputError, match="--weight-kind must be one of frequency, sampling"):
        fit_clinic("squared", weights="w", weight_kind="survey")
