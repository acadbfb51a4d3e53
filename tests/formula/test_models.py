"""Formulas give R's coefficients, and a saved model applies its terms to new rows."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

from dsadmm import DataWarning, InputError, Model, fit
from dsadmm.data import ReadOptions
from tests.analysis.clinic import clinic
from tests.conftest import ROOT
from tests.processes import in_process, results

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")

# coef() of R's lm, glm and coxph on `clinic`, in R's order.
FROM_R = {
    "log(amount) ~ arm/x": (
        "squared",
        0.5493866,
        0.3980335,
        0.3605885,
        0.4944436,
        0.2943788,
        0.2566595,
    ),
    "amount ~ 0 + x + arm + x:arm": (
        "squared",
        1.434783,
        1.82029,
        2.693739,
        2.502131,
        -0.4192671,
        -0.549992,
    ),
    "amount ~ (x + w + size)^2 - w:size": (
        "squared",
        1.309859,
        2.254246,
        0.3340322,
        0.1137333,
        -0.2825813,
        -0.1168046,
    ),
    'amount ~ relevel(factor(arm), ref = "c") + ifelse(x > 0, log(x), 0)': (
        "squared",
        3.523295,
        -0.02867595,
        0.299078,
        0.966759,
    ),
    "amount ~ ns(x, knots = c(1, 1.5), Boundary.knots = c(0.5, 2))": (
        "squared",
        3.115121,
        0.5426828,
        1.747448,
        1.010037,
    ),
    "amount ~ ns(x, Boundary.knots = c(0.5, 2))": ("squared", 3.048904, 1.898354),
    "I(amount - w) ~ x %in% arm + I(copies %in% 1:2) + sqrt(size) - 1": (
        "squared",
        1.524474,
        1.498467,
        -0.0751499,
        0.8189449,
        0.7343833,
        0.5830879,
    ),
    "cases ~ x + offset(log(size)) + offset(w/10)": ("poisson", -1.08827, 0.191308),
    "cases ~ x + offset(log(size)) + offset(w/10) + offset(w/10)": ("poisson", -1.08827, 0.191308),
    'I(amount > 3.5) ~ x + I(arm == "b")': ("logistic", -1.532751, 1.246048, 0.6798862),
    "cbind(cases, size - cases) ~ x": ("logistic", -0.5075733, 0.4459729),
    "Surv(time, died == 1) ~ x + arm + strata(ward, sick)": ("cox", 1.457156, -1.396399, -1.872285),
}
RICH = "log(amount) ~ ns(x, knots = 1, Boundary.knots = c(0.5, 2)) + log(w):arm + factor(copies)"


def estimates(result):
    return {row["term"]: row["estimate"] for row in result.coefficients}


@pytest.mark.parametrize("formula", FROM_R)
def test_the_coefficients_are_those_of_r(formula):
    loss, *expected = FROM_R[formula]

    result = fit(clinic(), formula=formula, loss=loss, inference="model", peers=3)

    assert list(estimates(result).values()) == pytest.approx(expected, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("case", ["nested", "no-intercept", "formula", "spline"])
def test_the_studies_agree_with_r(case, shared_data, tmp_path):
    study = json.loads((shared_data / "studies/studies.json").read_text())[case]
    job = [shared_data / "studies" / study["data"], *shlex.split(study["options"])]

    in_process("run", *job, "--backend", "simulated", "--out", tmp_path)

    close = {"rel": study["tolerance"]}
    if "terms" in study:
        table = pd.read_csv(tmp_path / "coefficients.csv")[["estimate", "std_error"]]
        expected = np.array(sorted(study["terms"].values()))
        assert np.array(sorted(table.to_numpy().tolist())) == pytest.approx(expected, **close)
    else:
        inference = results(tmp_path)[0]["inference"]
        assert inference["deviance"] == pytest.approx(study["deviance"], **close)
        spline = inference["tests"][-1]
        assert {key: spline[key] for key in study["wald"]} == pytest.approx(study["wald"], **close)


def test_an_interaction_without_its_main_effect_keeps_every_slope(shared_data):
    frame = pd.read_csv(shared_data / "meaning/inter.csv")
    options = {"target": "y", "interaction": "dose:arm", "inference": "model", "peers": 3}

    nested = estimates(fit(frame, columns="age", **options))
    del options["interaction"]
    through_zero = estimates(fit(frame, columns="arm,dose", intercept=False, **options))

    slopes = [value for term, value in nested.items() if term.startswith("dose:")]
    assert slopes == pytest.approx([2.0345, 1.0277], abs=1e-4)
    assert sorted(through_zero.values()) == pytest.approx([-0.3986, 1.5512, 2.2735], abs=1e-4)


@pytest.mark.parametrize(
    ("shorthand", "formula"),
    [
        ({"columns": "x,arm", "interaction": "x:arm"}, "amount ~ x * arm"),
        ({"columns": "w", "interaction": "x:arm"}, "amount ~ w + x:arm"),
        ({"columns": "x,arm", "intercept": False}, "amount ~ 0 + x + arm"),
        ({"columns": "x", "interaction": "x:x"}, "amount ~ x + I(x^2)"),
        ({"columns": "arm", "reference": "arm=b"}, "amount ~ relevel(arm, 'b')"),
        ({"ignore": "cases,ward"}, "amount ~ . - cases - ward"),
    ],
    ids=str,
)
def test_the_other_options_are_shorthand_for_the_same_terms(shorthand, formula):
    short = fit(clinic(), target="amount", inference="model", peers=2, **shorthand)
    long = fit(clinic(), formula=formula, inference="model", peers=2)

    assert long.model.coef == pytest.approx(short.model.coef, rel=1e-9)


@pytest.mark.parametrize(
    "options", [{"inference": "model"}, {"jumps": False}, {"l1": 0.1}], ids=str
)
def test_an_intercept_alone_is_the_overall_rate(options, tmp_path):
    frame = clinic()
    frame.to_csv(tmp_path / "rows.csv", index=False)
    formula = "cases ~ 1 + offset(log(size))"

    fit(frame, formula=formula, loss="poisson", peers=3, **options).save(tmp_path)

    rate = frame.cases.sum() / frame["size"].sum()
    assert Model.load(tmp_path).predict(frame) == pytest.approx(rate * frame["size"], rel=1e-3)
    in_process("evaluate", tmp_path, tmp_path / "rows.csv", "--out", tmp_path)
    in_process("report", tmp_path)


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"formula": "amount ~ 0"}, "nothing to fit"),
        ({"formula": "Surv(time, died) ~ strata(ward)", "loss": "cox"}, "nothing to fit"),
        ({"formula": "amount ~ 1", "cv": 3}, "no penalty to choose"),
    ],
)
def test_a_model_with_nothing_to_estimate_is_refused(options, problem):
    with pytest.raises(InputError, match=problem):
        fit(clinic(), peers=3, **options)


def test_one_trial_in_each_row_is_the_plain_logistic_model():
    options = {"loss": "logistic", "inference": "model", "peers": 2}

    grouped = fit(clinic(), formula="cbind(died, 1 - died) ~ x", **options)
    plain = fit(clinic(), formula="died ~ x", **options)

    assert estimates(grouped) == pytest.approx(estimates(plain), rel=1e-5)


def test_a_condition_that_never_holds_is_warned_of():
    with pytest.warns(DataWarning, match=r"'I\(x > 99\)' has just one level"):
        fit(clinic(), formula="amount ~ x + I(x > 99)", peers=2)


def test_a_term_is_left_unpenalised_however_it_is_spaced():
    result = fit(clinic(), formula="amount ~ w + pmax(x,1)", l1=9, unpenalized="pmax(x,1)", peers=2)

    assert (result.model.coef != 0).tolist() == [False, True]


def test_a_reference_names_the_column_of_a_factor():
    result = fit(clinic(), formula="amount ~ factor(copies)", reference="copies=2", peers=2)

    assert result.model.encoding.feature_names == ("factor(copies)=1", "factor(copies)=3")


def test_the_constant_of_cox_or_of_the_sites_counts_as_an_intercept():
    options = {"inference": "model", "peers": 3}
    cox = fit(clinic(), formula="Surv(time, died) ~ 0 + arm + strata(ward)", loss="cox", **options)
    sites = fit(clinic(), formula="amount ~ 0 + arm", site_intercepts=True, **options)

    assert cox.model.encoding.feature_names == ("arm=b", "arm=c")
    assert sites.model.encoding.feature_names == ("arm=b", "arm=c")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    fit(clinic(), formula=RICH, inference="model", peers=2).save(folder)
    return folder


def test_a_saved_model_forms_its_terms_for_rows_that_lack_levels(saved, tmp_path):
    frame, model = clinic(), Model.load(saved)
    few = frame[(frame.arm == "b") & (frame.copies == 2)]
    few[["copies", "arm", "x"]].assign(W=few.w).to_csv(tmp_path / "few.csv", index=False)

    in_process("predict", saved, tmp_path / "few.csv", "--out", tmp_path / "found.csv")

    everyone = model.predict(frame)
    assert pd.read_csv(tmp_path / "found.csv").iloc[:, 0].tolist() == pytest.approx(
        everyone[few.index]
    )
    deviance = results(saved)[0]["inference"]["deviance"]
    assert np.sum((np.log(frame.amount) - everyone) ** 2) == pytest.approx(deviance)


def test_a_prediction_fails_for_a_term_but_never_for_its_target(saved):
    model = Model.load(saved)

    assert np.isfinite(model.predict(clinic().assign(amount=0))).all()
    with pytest.raises(InputError, match=r"'log\(w\)' has no value in 60 rows"):
        model.predict(clinic().assign(w=0))
    with pytest.warns(DataWarning, match="lacks 1 of the model's columns .*'x'"):
        model.predict(clinic().drop(columns="x"))
    with pytest.raises(InputError, match="takes no filter"):
        model.predict(clinic(), ReadOptions(where="x > 1"))


def test_an_evaluation_takes_a_filter_and_another_name_for_the_target(saved, tmp_path):
    frame = clinic()
    frame.rename(columns={"amount": "paid"}).assign(new=frame.ward).to_csv(
        tmp_path / "rows.csv", index=False
    )
    options = ["--target", "paid", "--where", "new == 1 & arm != 'd'", "--out", tmp_path]

    shown = in_process("evaluate", saved, tmp_path / "rows.csv", *options)

    assert "'d' for 'arm' in --where matches no cell" in shown
    errors = (np.log(frame.amount) - Model.load(saved).predict(frame))[frame.ward == 1]
    overall = json.loads((tmp_path / "evaluation.json").read_text())["overall"]
    assert overall["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))


def test_a_term_keeps_the_unit_of_its_column():
    frame = clinic().assign(w=lambda rows: [f"{w:.2f} kg" for w in rows.w])
    model = fit(frame, formula="amount ~ log(w)", peers=2).model

    with pytest.raises(InputError, match="is in 'lb', but the model was fitted on 'kg'"):
        model.predict(frame.assign(w=frame.w.str.replace("kg", "lb")))


def test_version_3_of_an_encoding_opens_whole_and_predicts_as_it_did(saved):
    path = ROOT / "tests/formats/model-encoding-3.json"
    model = Model.load(path)

    assert model.to_json() == json.loads(path.read_text())
    assert model.predict(clinic()) == pytest.approx(Model.load(saved).predict(clinic()))


@pytest.mark.parametrize(
    ("old", "new"),
    [('"call": "log"', '"call": "eval"'), ('"column": "w"', '"column": "v"'), ('"ns"', '"log"')],
)
def test_a_model_with_a_damaged_term_is_refused(saved, old, new):
    text = json.dumps(Model.load(saved).to_json())

    with pytest.raises(InputError, match="the encoding is damaged"):
        Model.from_json(json.loads(text.replace(old, new)))


def test_arrays_and_paths_take_no_formula():
    with pytest.raises(InputError, match="not a path"):
        fit("rows.csv", formula="y ~ x")
    with pytest.raises(InputError, match="--formula is for tables"):
        fit(np.eye(3), [1, 2, 3], formula="y ~ x")
