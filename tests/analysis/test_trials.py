"""Grouped binomial rows: their fit, their errors, their scores, and what is refused."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from dsadmm import InputError, fit
from dsadmm_orchestrator.display import summary
from tests.analysis.clinic import clinic, codes, figures, fit_clinic
from tests.analysis.glms import column
from tests.processes import in_process

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")

# `figures` in R, for glm(cbind(cases, size - cases) ~ x + arm, binomial).
MODEL_BASED = (0.500056, 0.1325171, 10.3756)


def fit_grouped(frame=None, **options):
    return fit_clinic("logistic", frame, **{"target": "cases", "trials": "size", **options})


def one_row_a_trial():
    frame = clinic()
    rows = frame.loc[frame.index.repeat(frame["size"])]
    return rows.assign(sick=1 * (rows.groupby(level=0).cumcount() < rows.cases))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"inference": "model"}, MODEL_BASED),
        ({"inference": "robust"}, (0.500056, 0.1883521, 11.17667)),
        ({"inference": "robust", "cluster": "patient"}, (0.500056, 0.194872, 13.87411)),
        ({"inference": "model", "weights": "w"}, (0.4782635, 0.1058847, 14.96124)),
        ({"inference": "robust", "weights": "w"}, (0.4782635, 0.2149503, 6.602246)),
    ],
    ids=str,
)
def test_the_errors_the_deviance_and_the_likelihood_are_those_of_r(options, expected):
    result = fit_grouped(**options)

    assert figures(result) == pytest.approx(expected, rel=1e-4)
    inference = result.record["inference"]
    fitness = (286.4608, -223.5712) if "weights" in options else (143.9998, -125.4146)
    assert (inference["deviance"], inference["log_likelihood"]) == pytest.approx(fitness, rel=1e-6)
    assert inference["residual_df"] == 56 and result.record["data"]["rows"] == 60
    assert result.record["certified"]


@pytest.mark.parametrize(
    "options",
    [
        {"target": "share"},
        {"target": "product"},
        {"formula": "cbind(cases, size - cases) ~ x + arm"},
        {"formula": "cbind(cases, healthy) ~ x + arm"},
    ],
    ids=str,
)
def test_other_spellings_give_the_same_fit(options):
    frame = clinic().assign(share=lambda f: f.cases / f["size"])
    frame = frame.assign(product=frame.cases * 0.1 * 10, healthy=frame["size"] - frame.cases)
    if "formula" in options:
        options = {"target": None, "trials": None, "columns": (), **options}

    result = fit_grouped(frame, inference="model", **options)

    assert figures(result) == pytest.approx(MODEL_BASED, rel=1e-4)


def test_the_summary_says_what_is_predicted():
    assert "a success in each of the trials that size counts\n" in summary(fit_grouped().record)


def test_a_frequency_repeats_the_whole_group():
    frame = clinic()
    repeated = fit_grouped(frame.loc[frame.index.repeat(frame.copies)], inference="robust")

    result = fit_grouped(weights="copies", inference="robust")

    assert figures(result) == pytest.approx(figures(repeated), rel=1e-4)
    for key in ("deviance", "log_likelihood", "residual_df"):
        assert result.record["inference"][key] == pytest.approx(repeated.record["inference"][key])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"l1": 0.01, "jumps": False},
        {"fold_column": "half", "path": 5},
        {"fold_column": "half", "path": 3, "jumps": False},
    ],
    ids=str,
)
def test_a_regularised_fit_is_that_of_one_row_for_each_trial(options):
    def prepared(frame):
        return frame.assign(half=frame.patient % 4 > 0, x=frame.x.where(frame.patient != 3))

    expected = fit_clinic("logistic", prepared(one_row_a_trial()), **options)

    result = fit_grouped(prepared(clinic()), **options)

    assert result.objective == pytest.approx(expected.objective, rel=1e-5)
    np.testing.assert_allclose(result.model.coef, expected.model.coef, atol=3e-3)
    if "cv" in result.record:
        paths = (pd.DataFrame(each.record["cv"]["path"])["mean"] for each in (result, expected))
        np.testing.assert_allclose(*paths, rtol=1e-3)


def test_two_arms_with_rare_events_give_the_odds_ratio_of_their_table():
    options = {"loss": "logistic", "inference": "model", "peers": 3}

    result = fit([[0], [1], [1]], [10, 45, 0], trials=[20_010, 30_045, 0], **options)

    assert column(result, "estimate")[1] == pytest.approx(np.log(3), rel=1e-5)
    assert column(result, "std_error")[1] ** 2 == pytest.approx(0.1 + 1 / 45 + 5 / 6e4, rel=1e-4)
    assert result.record["inference"]["deviance"] == pytest.approx(0, abs=1e-8)
    assert codes(result) == ["weightless-rows-dropped"]


def test_predictions_are_chances_and_scores_count_each_trial(tmp_path):
    def scores(result, frame, folder):
        result.save(folder)
        frame.to_csv(folder / "rows.csv", index=False)
        in_process("evaluate", folder, folder / "rows.csv", "--out", folder)
        in_process("report", folder)
        return json.loads((folder / "evaluation.json").read_text())["overall"]

    single = fit_clinic("logistic", one_row_a_trial(), inference="model")
    expected = scores(single, one_row_a_trial(), tmp_path / "single")

    found = scores(fit_grouped(inference="model"), clinic(), tmp_path)

    assert found["rows"] == 60
    for measure in ("auc", "accuracy", "log_loss", "brier"):
        assert found[measure] == pytest.approx(expected[measure], rel=1e-5)
    predicted = pd.read_csv(io.StringIO(in_process("predict", tmp_path, tmp_path / "rows.csv")))
    np.testing.assert_allclose(predicted.prediction, single.model.probabilities(clinic()), 1e-5)
    clinic().drop(columns="size").to_csv(tmp_path / "rows.csv", index=False)
    in_process("predict", tmp_path, tmp_path / "rows.csv")
    shown = in_process("evaluate", tmp_path, tmp_path / "rows.csv", "--out", tmp_path, expect=2)
    assert "lacks the model's trials" in shown


@pytest.mark.parametrize(
    ("cases", "size", "options", "cause"),
    [
        ([1, 6, 2], [5, 5, 5], {}, "row 2, column 'cases': .*more than the row's number of trials"),
        ([1, 1, 2], [5, 0, 5], {}, "row 2, column 'cases': .*more than the row's number of trials"),
        ([1, -1, 2], [5, 5, 5], {}, "row 2, column 'cases': .*is negative"),
        ([1, 2.5, 2], [5, 5, 5], {}, "row 2, column 'cases': .*neither a whole number nor a share"),
        ([0.2, 2, 1], [5, 5, 5], {}, "row 2, column 'cases': .*other rows hold shares"),
        (["20%", "4%", "1%"], [50, 50, 50], {}, "percentages"),
        ([1, 1, 2], [5, 4.5, 5], {}, "row 2, column 'size': .*no number of trials"),
        ([1, 1, 2], [5, 5, 5], {"loss": "poisson"}, "--trials needs --loss logistic"),
        ([1, 1, 2], [5, 5, 5], {"loss": "hinge"}, "--trials needs --loss logistic"),
        ([1, 1, 2], [5, 5, 5], {"positive_label": 1}, "--positive-label can't go with --trials"),
        ([0.2, 0.4, 1], [5, 5, 5], {"trials": None}, "holds shares.*--trials$"),
        ([0.2, 0.4, 0.4], [5, 5, 5], {"trials": None, "weights": "size"}, "in place of --weights"),
        ([0, 1, 2], [5, 5, 5], {"trials": None}, "see --trials"),
    ],
)
def test_a_bad_row_or_option_is_named(cases, size, options, cause):
    frame = pd.DataFrame({"x": [1, 2, 4], "size": size, "cases": cases})

    with pytest.raises(InputError, match=cause):
        fit(frame, "cases", **{"loss": "logistic", "trials": "size", **options})
