"""Weights, offsets, interactions, references, site intercepts, and what the regulariser sees."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from glum import GeneralizedLinearRegressor
from scipy.sparse import csr_array

from dsadmm import InputError, Model, fit
from dsadmm.linalg.arrays import Shard
from dsadmm.model import DataWarning
from dsadmm.protocol import topology
from dsadmm.settings import Settings
from dsadmm.simulator import simulate
from tests.analysis.glms import column, draw
from tests.processes import in_process

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    columns = {"age": rng.normal(50, 9, 120), "arm": rng.choice(["b", "a", "c"], 120)}
    columns |= {"dose": rng.uniform(size=120), "w": rng.integers(0, 4, 120)}
    return pd.DataFrame(columns).assign(y=lambda f: f.age * f.dose / 9 + rng.standard_normal(120))


@pytest.mark.parametrize("method", [{}, {"jumps": False}, {"metric": "diagonal"}], ids=str)
@pytest.mark.parametrize(
    "loss",
    ["squared", "logistic", "huber", "hinge", "quantile", "poisson", "gamma", "multinomial", "cox"],
)
def test_a_weight_of_two_is_the_row_twice(loss, method):
    sample = draw(loss, 3, rows=60, scaled=True)

    weighted, repeated = sample.fit(**method), sample.repeated().fit(standardize=False)

    assert weighted.record["certified"]
    assert weighted.record["lower_bound"] <= repeated.objective * (1 + 1e-12)
    assert repeated.record["lower_bound"] <= weighted.objective * (1 + 1e-12)


@pytest.mark.parametrize("loss", ["squared", "huber", "quantile"])
def test_an_offset_shifts_the_target(loss):
    sample = draw(loss, 2, rows=60)
    shifted = fit(sample.X, sample.y - sample.roles["offset"], loss=loss)
    assert sample.fit().objective == pytest.approx(shifted.objective, rel=1e-4)


def test_weights_also_count_in_fills_and_scales(frame):
    frame.loc[::7, "age"], frame.loc[::9, "arm"] = np.nan, None
    job = {"standardize": True, "l1": 0.1, "tol": 1e-12}

    weighted = fit(frame, "y", weights="w", **job)

    repeated = fit(frame.loc[frame.index.repeat(frame.w)], "y", ignore="w", **job)
    np.testing.assert_allclose(
        weighted.model.predict(frame), repeated.model.predict(frame), rtol=1e-6
    )
    assert any("weight of zero" in notice for notice in weighted.record["data"]["notices"])


def test_interactions_and_references_are_those_of_a_formula(frame, tmp_path):
    formula = "y ~ age + C(arm, Treatment('b')) + age:C(arm, Treatment('b')) + age:dose"
    expected = smf.ols(formula, frame).fit()

    result = fit(
        frame,
        "y",
        columns="age,arm",
        interaction=["age:arm", "age:dose"],
        reference="arm=b",
        inference="model",
    )

    names = ["(intercept)", "age", "arm=a", "arm=c", "age:arm=a", "age:arm=c", "age:dose"]
    assert [row["term"] for row in result.coefficients] == names
    np.testing.assert_allclose(np.sort(column(result, "std_error")), np.sort(expected.bse))
    result.save(tmp_path)
    np.testing.assert_allclose(Model.load(tmp_path).predict(frame), expected.fittedvalues)


def test_a_reference_can_choose_the_base_class(frame):
    result = fit(
        frame, "arm", loss="multinomial", columns="age", reference="arm=c", inference="model"
    )
    assert [row["term"] for row in result.coefficients] == [
        "a/(intercept)",
        "a/age",
        "b/(intercept)",
        "b/age",
    ]


@pytest.mark.parametrize("method", [{}, {"jumps": False}, {"metric": "diagonal"}], ids=str)
def test_standardised_and_unpenalised_columns_agree_with_glum(method):
    sample = draw("poisson", 3, scaled=bool(method))
    spreads = np.sqrt(np.diag(np.cov(sample.X.T, fweights=sample.roles["weights"], ddof=0)))
    factors = spreads * [1, 0, 1, 1]
    theirs = GeneralizedLinearRegressor(
        alpha=1, l1_ratio=0.5, P1=factors, P2=factors**2, family="poisson", gradient_tol=1e-9
    ).fit(sample.X, sample.y, sample.roles["weights"], sample.roles["offset"])

    result = sample.fit(l1=0.5, l2=0.5, standardize=True, unpenalized="1", tol=1e-10, **method)

    assert result.record["certified"] or "--metric full" in result.record["notices"][0]
    np.testing.assert_allclose(result.model.coef * spreads, theirs.coef_ * spreads, atol=1e-4)


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_standardising_takes_no_sum_and_leaves_the_shards_alone(form):
    sample, graph = draw("squared", 0), topology.build("ring", 3)
    spreads = sample.X.std(axis=0)
    given, scaled = (
        [Shard(form(X[i::3]), sample.y[i::3]) for i in range(3)]
        for X in (sample.X, sample.X / spreads)
    )

    ours = simulate(given, graph, Settings(l1=0.1, standardize=True))

    expected = simulate(scaled, graph, Settings(l1=0.1))
    assert ours.rounds == expected.rounds
    np.testing.assert_allclose(ours.model[:-1] * spreads, expected.model[:-1], rtol=1e-8)
    assert not (form(sample.X[::3]) != given[0].X).sum()


def test_site_intercepts_are_indicators_that_are_never_penalised(frame, tmp_path):
    frame["site"] = np.repeat(["peer-0", "peer-1", "peer-2"], 40)
    frame["y"] += np.repeat([0, 5, -3], 40)
    job = {"peers": 3, "l2": 10.0, "tol": 1e-12}
    expected = fit(
        frame, "y", columns="age,site", reference="site=peer-0", unpenalized="site", **job
    )

    result = fit(frame, "y", columns="age", site_intercepts=True, **job)

    assert [row["term"] for row in result.coefficients] == [
        row["term"] for row in expected.coefficients
    ]
    np.testing.assert_allclose(column(result, "estimate"), column(expected, "estimate"), rtol=1e-6)
    result.save(tmp_path)
    model, rows = Model.load(tmp_path), frame[40:80]
    np.testing.assert_allclose(model.predict(rows, site="peer-1"), expected.model.predict(rows))
    with pytest.warns(DataWarning, match="mean of the sites"):
        assert model.predict(frame).mean() == pytest.approx(frame.y.mean())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--loss poisson --target bad", "line 3, column 'bad': '-1' is negative, and a count"),
        (
            "--loss cox --target bad --event e --peers 1",
            "line 3, column 'bad': '-1' is negative, and a time",
        ),
        ("--weights bad", "line 3, column 'bad': '-1' is negative, and a weight"),
        ("--loss poisson --exposure e", "line 2, column 'e': '0' is not positive"),
        ("--loss cox", "needs --event"),
        ("--loss cox --event x", "--event needs two values"),
        ("--exposure x", "needs --loss poisson"),
        ("--weights y --target y", "both --target and --weights"),
        ("--interaction x", "must be A:B"),
        ("--reference x=1", "--categorical"),
        ("--unpenalized z", "none of the features"),
        ("--algorithm nids --weights x", "does not take --weights"),
    ],
)
def test_bad_input_names_its_cause(options, cause, tmp_path):
    (tmp_path / "data.csv").write_text("x,bad,e,y\n1,2,0,1\n2,-1,1,0\n4,3,1,5\n7,1,0,2\n")
    job = [tmp_path / "data.csv", *options.split(), "--backend", "simulated", "--out", tmp_path]
    assert cause in in_process("run", *job, expect=2)


def test_an_array_of_the_wrong_length_is_refused():
    with pytest.raises(InputError, match="weights has the shape"):
        fit(np.eye(3), [1, 2, 3], weights=[1, 2])


def test_the_help_has_headings():
    shown = in_process("run", "--help")
    assert shown.index("Regulariser:") < shown.index("--l2-norm") < shown.index("Cross-validation:")
