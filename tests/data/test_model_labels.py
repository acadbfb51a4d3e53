"""A model's labels survive its JSON form and its predictions."""

import json

import numpy as np
import pandas as pd
import pytest

from dsadmm import Model, fit
from dsadmm.data.encoding.schema import Encoding, Labels

X = np.random.default_rng(0).standard_normal((60, 2))


@pytest.mark.parametrize(
    ("labels", "settings"),
    [
        ([0, 1], {"loss": "logistic"}),
        ([-1.5, 2.5], {"loss": "hinge", "site_intercepts": True}),
        ([1, 2, 3], {"loss": "multinomial"}),
    ],
)
@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.filterwarnings("ignore::dsadmm.DataWarning")
def test_a_model_with_numeric_labels_is_read_back_from_its_json(labels, settings, as_frame):
    data = pd.DataFrame(X, columns=["a", "b"]) if as_frame else X
    model = fit(data, np.resize(labels, len(X)), peers=2, l2=0.1, **settings).model

    copy = Model.from_json(model.to_json())

    assert copy.to_json() == json.loads(json.dumps(model.to_json()))
    assert copy.predict(data).tolist() == model.predict(data).tolist()


def predict_each(labels):
    """Return the predictions for one row of each class, in the order of the labels."""
    count = len(labels)
    if count == 2:
        model = Model([-1, 1], 0, "logistic", Encoding("arrays", 2, 10, Labels(*labels)))
    else:
        encoding = Encoding("arrays", count, 10, classes=tuple(labels))
        model = Model(np.eye(count), np.zeros(count), "multinomial", encoding)
    return model.predict(np.eye(count))


@pytest.mark.parametrize(
    "labels",
    [
        ["0", "1"],
        ["-1", "+1"],
        ["1.0", "2.0"],
        ["0.1", ".25", "1.50", "3."],
        ["1e-05", "1e+16", "1.000000000000000000e+00"],
        [str(-(2**53)), str(2**53)],
    ],
)
def test_plain_numbers_are_predicted_as_floats(labels):
    predicted = predict_each(labels)

    assert predicted.dtype == np.float64
    assert predicted.tolist() == [float(label) for label in labels]


@pytest.mark.parametrize(
    "labels",
    [
        ["01", "02"],
        ["1", "1.0"],
        ["0", "-0", "1"],
        ["1", str(2**53 + 1)],
        ["1", "0.12345678901234567890123"],
        ["1", "1e999"],
        ["1", "1e-999"],
        ["1_0", "2_0"],
        ["1", "nan"],
        ["True", "true", "false"],
    ],
)
def test_labels_that_a_conversion_would_change_or_merge_stay_text(labels):
    assert predict_each(labels).tolist() == labels
