"""`dsadmm evaluate`, against scikit-learn's measures on the pooled rows."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from dsadmm import InputError, fit
from dsadmm.analysis.evaluation import evaluation
from dsadmm.analysis.scores import score_site
from dsadmm.data import ReadOptions
from dsadmm.data.sites.restrictions import Restrictions
from tests.analysis.glms import draw
from tests.processes import in_process

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")


def concordance(frame, p):
    time, event, stratum, weight = (
        frame[k].to_numpy() for k in ("y", "event", "strata", "weights")
    )
    outlives = (time[:, None] < time) | ((time[:, None] == time) & (event == 0))
    pairs = np.outer(weight * event, weight) * outlives * (stratum[:, None] == stratum)
    return (pairs * (np.sign(p[:, None] - p) + 1) / 2).sum() / pairs.sum()


def expected(loss, model, frame):
    y, p, weighted = frame.y, model.predict(frame), {"sample_weight": frame.weights}
    if loss == "cox":
        return {"concordance": concordance(frame, p)}
    if loss in ("squared", "huber", "poisson", "gamma"):
        found = {
            "rmse": metrics.root_mean_squared_error(y, p, **weighted),
            "mae": metrics.mean_absolute_error(y, p, **weighted),
            "r2": metrics.r2_score(y, p, **weighted),
        }
        if loss in ("poisson", "gamma"):
            found["mean_deviance"] = getattr(metrics, f"mean_{loss}_deviance")(y, p, **weighted)
        return found
    found = {"accuracy": metrics.accuracy_score(y, p, **weighted)}
    if loss != "multinomial":
        found["auc"] = metrics.roc_auc_score(y, model.decision_function(frame), **weighted)
    if loss != "hinge":
        found["log_loss"] = metrics.log_loss(y, model.probabilities(frame), **weighted)
        found["brier"] = metrics.brier_score_loss(y, model.probabilities(frame), **weighted)
    return found


def fitted(loss, folder):
    sample = draw(loss, 3, scaled=True)
    frame = pd.DataFrame(sample.X, columns=list("abcd")).assign(y=sample.y, **sample.roles)
    result = fit(frame, "y", loss=loss, peers=2, **{role: role for role in sample.roles})
    result.save(folder)
    return frame, result


@pytest.mark.parametrize(
    "loss", ["squared", "huber", "poisson", "gamma", "logistic", "hinge", "multinomial", "cox"]
)
def test_the_measures_of_a_file_and_of_sites(loss, tmp_path):
    frame, result = fitted(loss, tmp_path)
    frame.to_csv(tmp_path / "all.csv", index=False)
    parts = {f"site-{k}": frame[frame.get("strata", frame.index) % 2 == k] for k in range(2)}
    for name, part in parts.items():
        part.to_csv(tmp_path / name, index=False)

    in_process("evaluate", tmp_path, tmp_path / "all.csv", "--out", tmp_path)
    model, no_rules = result.model, Restrictions()
    scores = {n: score_site(model, tmp_path / n, ReadOptions(), n, no_rules) for n in parts}

    of_file, of_sites = (
        json.loads((tmp_path / "evaluation.json").read_text()),
        evaluation(model, "", scores),
    )
    for key, value in expected(loss, model, frame).items():
        assert of_file["overall"][key] == pytest.approx(value)
        assert of_sites["overall"][key] == pytest.approx(
            value, rel=1e-12, abs=2e-3 if key == "auc" else 1e-9
        )
    for key, value in expected(loss, model, parts["site-1"]).items():
        assert of_sites["sites"]["site-1"][key] == pytest.approx(value)
    ((key, value),) = result.record["in_sample"].items()
    is_shifted = key == "r2" and "offset" in frame  # a fit's R² is of the target less the offset
    assert is_shifted or value == pytest.approx(of_file["overall"][key])


def test_a_sites_histogram_holds_no_single_row_and_calibrates(tmp_path):
    frame, result = fitted("logistic", tmp_path)
    frame.assign(weights=1).to_csv(tmp_path / "site", index=False)

    scores = score_site(
        result.model, tmp_path / "site", ReadOptions(), "a", Restrictions(min_group=5)
    )

    assert min(weight for bins in scores.histograms for _, weight in bins) >= 5
    points = pd.DataFrame(evaluation(result.model, "", {"a": scores})["overall"]["calibration"])
    assert points.weight @ points.observed == pytest.approx(frame.y.sum())
    assert points.weight @ points.predicted == pytest.approx(
        result.model.probabilities(frame).sum(), rel=1e-3
    )


def test_one_class_has_no_auc_and_a_missing_column_is_an_error(tmp_path):
    frame, result = fitted("logistic", tmp_path)
    frame[frame.y > 0].to_csv(tmp_path / "ill.csv", index=False)
    frame.drop(columns="b").to_csv(tmp_path / "narrow.csv", index=False)

    in_process("evaluate", tmp_path, tmp_path / "ill.csv", "--out", tmp_path)

    assert json.loads((tmp_path / "evaluation.json").read_text())["overall"]["auc"] is None
    assert "lacks the model's columns 'b'" in in_process(
        "evaluate", tmp_path, tmp_path / "narrow.csv", "--out", tmp_path, expect=2
    )
    with pytest.raises(InputError, match=r"peer north.*lacks the model's column 'b'"):
        score_site(result.model, tmp_path / "narrow.csv", ReadOptions(), "north", Restrictions())
