"""Public studies, and files made to be misread, against the standard errors of R."""

import json
import shlex

import pandas as pd
import pytest

from tests.processes import in_process, results

COX = "--loss cox --target time --event status --strata centre"


def run(file, options, out, expect=0):
    job = [file, *shlex.split(options), "--backend", "simulated", "--peers", 3, "--out", out]
    return in_process("run", *job, expect=expect)


def in_r_spelling(term):
    """R names a level by appending it, and the studies' columns of codes are in factor()."""
    name, _, level = term.partition("=")
    if term == "(intercept)":
        return "(Intercept)"
    return f"factor({name}){level}" if level.isdecimal() else name + level


@pytest.mark.parametrize(
    "name", ["ipw-logistic", "weighted-squares", "ipw-cox", "clustered", "trials", "gamma"]
)
def test_a_study_has_the_estimates_and_the_errors_of_r(name, shared_data, tmp_path):
    study = json.loads((shared_data / "studies" / "studies.json").read_text())[name]

    run(shared_data / "studies" / study["data"], study["options"], tmp_path)

    table = pd.read_csv(tmp_path / "coefficients.csv", index_col="term").rename(in_r_spelling)
    assert set(table.index) == set(study["terms"])
    for term, (estimate, error) in study["terms"].items():
        assert table.estimate[term] == pytest.approx(estimate, abs=study["tolerance"] * error)
        assert table.std_error[term] == pytest.approx(error, rel=study["tolerance"])


@pytest.mark.parametrize(
    ("file", "options", "cell", "expected"),
    [
        (
            "svy.csv",
            "--loss logistic --target status --columns age,arm --weights w --inference robust",
            ("arm=placebo", "std_error"),
            0.3424,
        ),
        ("wsum1.csv", "--target y --weights w --inference model", ("age", "std_error"), 0.006531),
        ("nearties.csv", f"{COX} --inference model", ("arm=placebo", "estimate"), 0.4163),
        (
            "repeat.csv",
            f"{COX} --inference robust --cluster patient_id",
            ("arm=placebo", "std_error"),
            0.2702,
        ),
    ],
)
def test_a_file_is_read_as_it_was_meant(file, options, cell, expected, shared_data, tmp_path):
    run(shared_data / "meaning" / file, options, tmp_path)

    table = pd.read_csv(tmp_path / "coefficients.csv", index_col="term")
    assert table.loc[cell] == pytest.approx(expected, rel=2e-4)


def test_the_deviance_is_that_of_the_model_without_the_cube(shared_data, tmp_path):
    powers = "--interaction year:year --interaction year:year:year"

    run(shared_data / "meaning" / "cubic.csv", f"--target y {powers} --inference model", tmp_path)

    record, model = results(tmp_path)
    assert model["coef"][2] == 0
    assert record["inference"]["deviance"] == pytest.approx(42.96, abs=0.005)


def test_shares_with_weights_are_pointed_to_trials(shared_data, tmp_path):
    options = "--loss logistic --target prop --weights n --columns dose"

    shown = run(shared_data / "meaning" / "grouped.csv", options, tmp_path, expect=2)

    assert "--trials" in shown and "multinomial" not in shown
