"""What an estimator keeps of its data's names, and what a pickle keeps of the estimator."""

import io
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest

from dsadmm import Classifier, Model, PeerError, Regressor, local_peers
from tests.processes import in_process, results

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.standard_normal((360, 3)), columns=["age", "Größe", "weights"])
FRAME["target"] = RNG.random(360) < 0.5
REORDERED = FRAME[FRAME.columns[::-1]]
SCORE = FRAME.age - 0.3 * FRAME.weights + FRAME.target + 0.2 * RNG.standard_normal(360)


def labelled(labels):
    return pd.Series(np.array(labels)[pd.qcut(SCORE, len(labels), labels=False)], name="outcome")


@pytest.mark.parametrize(
    "labels",
    [
        ["well", "ill"],
        [True, False],
        [7, -3],
        [2.0, 10.0, 1.0],
        ["yes", "Yes", "NA"],
        list(range(-2, 10)),
        [f"stage {k}" for k in range(24)],
    ],
    ids=lambda labels: f"{len(labels)} like {labels[0]}",
)
def test_a_classifiers_model_knows_its_columns_and_labels(labels, tmp_path):
    fitted = Classifier(peers=1, l2=0.01).fit(FRAME, labelled(labels), np.ones(len(FRAME)))
    fitted.result_.save(tmp_path)

    expected = fitted.predict(FRAME).tolist()
    assert len(set(expected)) > 1
    for model in (fitted.model_, Model.load(tmp_path)):
        assert model.predict(REORDERED).tolist() == expected
        assert model.predict(FRAME.to_numpy(float)).tolist() == expected
    record = results(tmp_path)[0]
    assert record["data"]["target"] == "outcome"
    assert {row["term"].rpartition("/")[2] for row in record["largest"]} <= set(FRAME.columns)
    in_process("report", tmp_path)


def test_labels_are_kept_where_the_columns_have_no_names():
    X = FRAME.to_numpy(float)
    fitted = Classifier(peers=1).fit(X, labelled(["well", "ill"]))

    assert fitted.model_.predict(X).tolist() == fitted.predict(X).tolist()
    assert fitted.result_.record["data"]["labels"] == ["ill", "well"]


@pytest.mark.parametrize("settings", [{"cv": 3}, {"options": {"inference": "model"}}])
def test_a_regressors_saved_result_names_its_columns(settings, tmp_path):
    fitted = Regressor(peers=2, **settings).fit(FRAME, SCORE)
    fitted.result_.save(tmp_path)
    REORDERED.to_csv(tmp_path / "new.csv", index=False)

    printed = in_process("predict", tmp_path, tmp_path / "new.csv")

    np.testing.assert_allclose(pd.read_csv(io.StringIO(printed)).prediction, fitted.predict(FRAME))
    assert set(pd.read_csv(tmp_path / "coefficients.csv").term) == {"(intercept)", *FRAME.columns}
    if "cv" in settings:
        assert "age" in results(tmp_path)[0]["cv"]["standardized"]


def test_columns_that_are_named_by_numbers_are_found_by_name():
    frame = FRAME.set_axis([3, 2, 0, 1], axis=1)
    fitted = Regressor(peers=1).fit(frame, SCORE)

    np.testing.assert_allclose(fitted.model_.predict(frame[[0, 1, 2, 3]]), fitted.predict(frame))


def test_an_estimator_outlives_its_local_peers(tmp_path):
    y = labelled(["well", "ill"])
    with local_peers(2) as peers:
        fitted = Classifier(peers=peers).fit(FRAME, y)
        joblib.dump(fitted, tmp_path / "saved")
        assert pickle.loads(pickle.dumps(fitted)).fit(FRAME, y).result_.status == "converged"
    expected = fitted.predict(FRAME).tolist()

    for loaded in (joblib.load(tmp_path / "saved"), pickle.loads(pickle.dumps(fitted)), fitted):
        with pytest.raises(PeerError, match="local peers are not running"):
            loaded.fit(REORDERED, labelled(["a", "b", "c"]))
        assert loaded.predict(FRAME).tolist() == expected
    assert loaded.set_params(peers=2).fit(FRAME, y).predict(FRAME).tolist() == expected
