"""With no policy: options that would single out a row are refused, and ordinary ones are not."""

import numpy as np
import pandas as pd
import pytest

from dsadmm import InputError, Model, PeerError, fit
from dsadmm.algorithms.compatibility import task_for
from dsadmm.analysis.scores import score_site
from dsadmm.data import Encoding, ReadOptions
from dsadmm.data.encoding.schema import Column, Labels
from dsadmm.data.sites.agreement import agree
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.data.sites.site import Site
from dsadmm.data.sites.survey import survey
from dsadmm.settings import Settings
from dsadmm.solver.choices import Choices
from tests.protocol.problems import problem


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Row 0 is the only patient aged 77, the only case of `rare`, and the only male smoker."""
    rng, rows = np.random.default_rng(0), np.arange(200)
    columns = {
        "age": np.where(rows, rng.integers(40, 65, 200), 77),
        "male": (rows < 100) * 1,
        "smoker": ((rows == 0) | (rows > 150)) * 1,
        "rare": np.where(rows, "no", "yes"),
        "first": (rows == 0) * 1,
        "cost": np.where(rows, rng.uniform(1, 2, 200), 1e4).round(2),
        "visit": np.maximum(rows, 1),
        "dose": np.where(rows % 50 == 7, -999, rng.uniform(1, 2, 200).round(2)),
        "time": rng.integers(1, 900, 200),
        "ill": rng.integers(2, size=200),
    }
    path = tmp_path_factory.mktemp("site") / "rows.csv"
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def open_site(path, loss="logistic", cv=None, quantile=0.5, **options):
    columns = {} if "formula" in options else {"columns": "age,male"}
    options = ReadOptions(**{**columns, **options})
    task = task_for(Settings(loss, cv=cv, quantile=quantile))
    site = Site(path, options, task, "north")
    encoding = agree(site.summary(), options, task)[0]
    site.check_agreed(encoding, encoding.features)
    return site.encode(encoding)


@pytest.mark.parametrize(
    "options",
    [
        {"target": "age", "positive_label": 77},
        {"target": "age", "negative_label": 77},
        {"target": "age", "positive_label": 77, "negative_label": 50, "missing": "ill=0"},
        {"target": "age", "recode": [f"age:{age}=0" for age in range(40, 65)]},
        {"target": "age", "missing": [f"age={age}" for age in range(42, 65)] + ["age=41"]},
        {"target": "age", "loss": "multinomial"},
        {"target": "age", "loss": "quantile", "quantile": 0.999},
        {"target": "age", "loss": "squared", "recode": "age:77=1e6"},
        {"categorical": "age"},
        {"recode": "age:77=1e6"},
        {"missing": [f"age={age}" for age in range(40, 65)]},
        {
            "missing": "male=0",
            "recode": "smoker:0=",
            "columns": "male,smoker",
            "drop_incomplete": True,
        },
        {"missing": "age=77", "drop_incomplete": True},
        {"recode": "age:77=78"},
        {"interaction": "male:smoker"},
        {"weights": "first"},
        {"weights": "cost"},
        {"weights": "age", "recode": "age:77=1e9"},
        {"loss": "poisson", "offset": "age"},
        {"loss": "poisson", "exposure": "cost"},
        {"fold_column": "first"},
        {"fold_column": "age"},
        {
            "loss": "cox",
            "target": "time",
            "event": "age",
            "recode": [f"age:{a}=0" for a in range(40, 65)],
        },
        {"loss": "cox", "target": "male", "event": "first", "strata": "visit", "columns": "age"},
        {"where": "age > 70"},
        {"where": "visit < 9"},
        {"where": "smoker == 0 | visit == 160", "target": "smoker"},
        {"where": "male == 0 | visit == 7"},
        {"where": "age == 50 | age == 51 | visit == 7 & age > 60 | age > 70"},
        {"formula": "ill ~ factor(male)", "where": "male == 0 | visit == 7"},
        {"formula": "ill ~ I(age > 70)"},
        {"formula": "I(age > 70) ~ male"},
        {"formula": "ill ~ factor(age)"},
        {"formula": "ill ~ exp(age)"},
        {"formula": "ill ~ male:smoker"},
        {"formula": "ill ~ time + I(time + male * smoker)"},
        {"formula": "ill ~ time + I(time + 1/(1 + 1e6 * (visit - 7)^2))"},
        {"formula": "ill ~ time + I(time + (visit == 7))"},
        {"formula": "ill ~ ns(age, knots = c(66, 70), Boundary.knots = c(40, 80))"},
        {"formula": "time ~ male + offset(age)", "loss": "poisson"},
    ],
    ids=lambda options: str(options)[:70],
)
def test_an_option_that_singles_out_a_row_is_refused(path, options):
    with pytest.raises(InputError, match=r"peer north.*sends no sums of so few") as refusal:
        open_site(path, **options)
    assert "77" not in str(refusal.value)


@pytest.mark.parametrize(
    "options",
    [
        {"target": "rare"},
        {"target": "rare", "positive_label": "yes"},
        {"columns": "rare,first,cost"},
        {"columns": "cost", "missing": "cost=10000"},
        {"categorical": "age", "recode": "age:77=64"},
        {"target": "age", "positive_label": 50},
        {"columns": "dose", "missing": "dose=-999"},
        {"columns": "dose", "missing": "dose=-999", "drop_incomplete": True},
        {"interaction": "age:male", "categorical": "male", "weights": "age"},
        {"loss": "poisson", "exposure": "time"},
        {"loss": "cox", "target": "time", "event": "first", "strata": "male", "columns": "age"},
    ],
    ids=str,
)
def test_ordinary_uses_and_a_rare_disease_are_allowed(path, options):
    assert len(open_site(path, **options).y) >= 196


@pytest.mark.parametrize(
    "options",
    [
        {"where": "age < 60 & smoker == 0"},
        {"where": "age < 70"},
        {"where": "male == 1", "columns": "rare,cost"},
        {"formula": "ill ~ factor(male) * log(age) + I(age^2) + I(age >= 50) + I(male + smoker)"},
        {"formula": "ill ~ ns(age, knots = c(48, 56), Boundary.knots = c(40, 70))"},
        {"formula": "I(time > 400) ~ I(first == 1) + sqrt(cost)"},
    ],
    ids=str,
)
def test_ordinary_filters_and_terms_are_allowed(path, options):
    assert len(open_site(path, **options).y) >= 100


def test_a_site_puts_no_row_in_a_fold_of_its_own(path):
    assert np.unique(open_site(path, cv=200).folds, return_counts=True)[1].min() == 3


def test_describe_lists_no_category_that_an_option_makes_of_one_row(path):
    with pytest.raises(InputError, match="single out"):
        survey(path, ReadOptions(categorical="age"), "north")
    with pytest.raises(InputError, match="single out"):
        survey(path, ReadOptions(formula="~ I(age > 70)"), "north")
    with pytest.raises(InputError, match="fewer than 10"):
        survey(path, ReadOptions(where="age > 70"), "north")


def test_a_model_that_is_made_to_single_out_a_row_is_stopped(path):
    def score(column, coef, intercept, **rules):
        encoding = Encoding(
            "table",
            1,
            1,
            Labels("0", "1"),
            columns=(Column(column, (0.0,)),),
            target_name="ill",
            file_columns=(column, "ill"),
        )
        return score_site(
            Model([coef], intercept, "logistic", encoding),
            path,
            ReadOptions(),
            "north",
            Restrictions(**rules),
        )

    with pytest.raises(InputError, match="this model would single out"):
        score("first", 1, 0)
    assert "accuracy" not in score("age", 1, -76.5, min_group=3).sums
    assert "accuracy" in score("age", 1, -50, min_group=3).sums


def test_the_record_of_clevelands_oldest_patient_stays_there(shared_data):
    cleveland = shared_data / "heart-sites" / "processed.cleveland.data"
    with pytest.raises(InputError, match="single out"):
        open_site(cleveland, target="1", positive_label="77", columns=())


def test_a_peer_sends_no_covariances_that_the_root_should_not_ask_for(monkeypatch):
    monkeypatch.setattr(Choices, "dual_block", lambda *given: np.arange(len(given[-1])))
    with pytest.raises(PeerError, match="asked for covariances"):
        fit(*problem(0), metric="diagonal")
