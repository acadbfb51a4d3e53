"""What a site that has a policy accepts of formulas and filters, on real peers over TLS."""

import numpy as np
import pandas as pd
import pytest

from dsadmm import InputError, fit
from dsadmm.data import ReadOptions
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.data.sites.site import Site
from dsadmm.data.sites.survey import survey
from dsadmm.task import Task
from dsadmm_peer.policy import Policy
from tests.privacy.sites import SECRET, rows_of
from tests.processes import in_process, results

POLICY = {
    "targets": ["outcome"],
    "columns": ["age", "dose", "sex", "twin"],
    "min_group": 3,
    "max_features_per_row": 0.1,
}

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.mark.parametrize(
    ("rule", "formula"),
    [
        ("targets", "I(outcome * sex) ~ dose"),
        ("columns", f"outcome ~ exp({SECRET})"),
        ("columns", f"outcome ~ age + offset({SECRET})"),
        ("min_group", "outcome ~ I(age + twin * dose)"),
        ("max_features_per_row", "outcome ~ factor(age)"),
    ],
)
def test_the_rules_reach_into_a_formula(sites, rule, formula):
    submit = ["submit", *sites.as_(), "--loss", "logistic", "--formula", formula]
    # The other sites have no policy, and may refuse for reasons of their own.
    sites.take_sent()
    shown = in_process(*submit, expect=2)
    entry = sites.audit()[-1]
    assert entry["decision"] == "refused" and f"under the rule {rule}:" in entry["reason"]
    assert sites.take_sent() == b"" and "site-" in shown


@pytest.mark.parametrize(
    ("option", "text", "problem"),
    [
        ("--where", "age > 0", "accepts no --where"),
        ("--formula", "outcome ~ I(age > 0)", "names a number or a category"),
        ("--formula", "outcome ~ relevel(factor(sex), '1')", "names a number or a category"),
        ("--formula", "outcome ~ ns(age, Boundary.knots = -1:0)", "names a number or a category"),
        ("--formula", "outcome ~ I(age > dose/`2`)", "uses a column twice"),
    ],
)
def test_a_filter_and_a_term_that_names_a_value_are_refused(sites, option, text, problem):
    for command in (["submit", "--loss", "logistic"], ["describe"]):
        sites.take_sent()
        shown = in_process(*command, *sites.as_(), option, text, "--ignore", "twin", expect=2)
        assert "refused by its policy" in shown and problem in shown and "site-0" in shown
        assert sites.take_sent() == b"" and sites.audit()[-1]["decision"] == "refused"


def test_a_model_whose_term_names_a_value_is_not_evaluated(sites, tmp_path):
    fit(rows_of(0), formula="outcome ~ I(age > 0)", loss="logistic").save(tmp_path)

    assert "names a number" in in_process("evaluate", tmp_path, *sites.as_(), expect=2)


def test_a_formula_that_names_no_value_is_allowed(sites, tmp_path):
    formula = "outcome ~ 0 + abs(age):factor(sex) + I(dose * dose)"

    in_process("submit", *sites.as_(), "--loss", "logistic", "--formula", formula)

    pooled = fit(pd.concat(map(rows_of, range(3))), formula=formula, loss="logistic")
    assert results(tmp_path / "out")[0]["objective"] == pytest.approx(pooled.objective, rel=1e-6)
    assert formula in in_process("audit", "--state-dir", sites[0].state)


def test_even_a_policy_with_no_rule_on_rows_refuses_a_filter(tmp_path):
    (tmp_path / "policy.yaml").write_text("format_version: 1")
    rows_of(0).to_csv("rows.csv", index=False)
    restrictions = Policy.read("policy.yaml", has_tls=False).restrictions

    with pytest.raises(InputError, match="accepts no --where"):
        survey("rows.csv", ReadOptions(where="age > 0"), "north", restrictions)


def test_a_policy_withholds_a_small_count_of_rows_outside_a_domain(tmp_path):
    rows_of(0).assign(dose=np.arange(40) - 1).to_csv("rows.csv", index=False)
    options = ReadOptions(formula="outcome ~ log(dose)")

    with pytest.raises(InputError, match="has no value in fewer than 3 rows"):
        Site("rows.csv", options, Task(), "north", Restrictions(min_group=3))
