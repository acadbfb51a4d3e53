"""Ordinary files that would give a wrong model unless the reader said or did something."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from dsadmm import InputError, Model, fit
from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import load
from dsadmm.model import DataWarning
from dsadmm.task import Task
from tests.data.files import dense, read, read_sites
from tests.data.test_predict import model_of, predict, scores


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True)), ""])


def said(encoding):
    return "\n".join(encoding.notices)


def least_squares(X, y):
    return np.linalg.lstsq(np.c_[X, np.ones(len(y))], y)[0].tolist()


DOSE = [3, 8, 5, 9, 4, 7, 6, 2]
EFFECT = [3 * dose + 1 for dose in DOSE]


@pytest.mark.parametrize(("no", "yes"), [("N", "Y"), ("well", "ill"), ("2", "3")])
def test_label_sets_that_an_option_would_merge_are_refused(tmp_path, no, yes):
    ill = [0, 1, 0, 1, 1, 0, 1, 0]
    sites = [table("dose,ill", DOSE, ill), table("dose,ill", DOSE, [[no, yes][i] for i in ill])]
    with pytest.raises(InputError, match=f"peer A has '0', '1'; peer B has .*'{yes}'.*--recode"):
        read_sites(tmp_path, sites, True, positive_label=1)
    _, y, _ = read_sites(tmp_path, sites, True, recode=[f"ill:{no}=0", f"ill:{yes}=1"])
    assert y == [2 * i - 1 for i in ill] * 2


def test_a_site_that_lacks_some_grades_is_no_disagreement(tmp_path):
    sites = [
        table("dose,grade", DOSE, grades) for grades in ([0, 0, 0, 1, 1, 2, 3, 3], [0, 1, 1, 0] * 2)
    ]
    assert sum(read_sites(tmp_path, sites, True, negative_label=0)[1]) == 2


def test_sites_that_share_no_category(tmp_path):
    sites = [
        table("smoker,y", ["Y", "N"] * 4, DOSE),
        table("smoker,y", ["current", "never"] * 4, [dose + 1 for dose in DOSE]),
    ]
    notices = said(read_sites(tmp_path, sites)[2])
    assert re.search("'smoker': peer A and peer B share no category.*--recode smoker:", notices)
    mended = read_sites(tmp_path, sites, recode=["smoker:Y=current", "smoker:N=never"])[2]
    assert mended.feature_names == ("smoker=current", "smoker=never") and "peer" not in said(mended)


def test_the_site_with_another_unit_is_named(tmp_path):
    heights = np.random.default_rng(0).normal(170, 9, (3, 8)).round() / [[1], [100], [1]]
    (notice,) = read_sites(tmp_path, [table("height,y", h, DOSE) for h in heights])[2].notices
    assert re.match(r"column 'height': peer B has a mean of 1\.\d+ .* at the other peers", notice)


def test_a_site_with_no_value_in_a_column(tmp_path):
    sites = [table("dose,y", dose, EFFECT) for dose in (DOSE, ["NA"] * 8)]
    assert "peer B has no value in column 'dose'" in said(read_sites(tmp_path, sites)[2])


@pytest.mark.parametrize("seed", range(10))
def test_samples_of_one_population_raise_no_alarm(tmp_path, seed):
    rng = np.random.default_rng(seed)
    sites = [
        table(
            "age,score,arm,y",
            rng.normal(60, 10, rows).round(),
            rng.integers(1, 6, rows),
            rng.choice(["drug", "placebo"], rows),
            rng.normal(size=rows).round(2),
        )
        for rows in (30, 80, 200)
    ]
    assert read_sites(tmp_path, sites)[2].notices == ("one-hot encoded 'arm' as 2 features",)


@pytest.mark.parametrize("code", ["-999", "9999", "-99", "999.9", "888"])
def test_a_code_for_not_known_gets_its_line_and_the_option(tmp_path, code):
    content = table("dose,y", [*DOSE, code], [*EFFECT, 3 * np.mean(DOSE) + 1])
    (notice,) = read(tmp_path, content)[2].notices
    assert "line 10" in notice and notice.endswith(f"--missing dose={code}")
    X, y, _ = read(tmp_path, content, missing=f"dose={code}")
    assert least_squares(X, y) == pytest.approx([3, 1])


def test_options_by_column(tmp_path):
    content = "age,score,land,y\n9,9,NA,1\n8,1,NA,2\n7,3,EU,3\n6,,EU,4\n"
    X, _, _ = read(tmp_path, content, missing="score=9", not_missing="NA")
    assert X == [[9, 2, 0, 1], [8, 1, 0, 1], [7, 3, 1, 0], [6, 2, 1, 0]]
    assert read(tmp_path, content, columns="age")[0] == [[9], [8], [7], [6]]
    _, y, encoding = read(tmp_path, content, drop_incomplete=True, columns="age,score")
    assert y == [1, 2, 3] and "dropped 1 row" in said(encoding)


@pytest.mark.parametrize(
    "option", [{"missing": "dose=77"}, {"not_missing": "NA"}, {"recode": "dose:one=1"}]
)
def test_an_option_that_matches_nothing_says_so(tmp_path, option):
    (notice,) = read(tmp_path, table("dose,y", DOSE, EFFECT), **option)[2].notices
    assert next(iter(option.values())) in notice and "match" in notice


@pytest.mark.parametrize("gap", [".", "-", "?"])
def test_a_placeholder_is_no_class(tmp_path, gap):
    content = table("dose,ill", DOSE, ["no", "yes"] * 3 + [gap] * 2)
    assert read(tmp_path, content, True, positive_label="yes")[1] == [-1, 1] * 3


@pytest.mark.parametrize(
    "row", [",,140", "Sum of all,44,140", "Yhteensä,44,140", "Total (n=8),5.5,140", "AVG,5.5,17.5"]
)
def test_a_last_row_that_sums_up_the_others_is_skipped(tmp_path, row):
    content = table("unit,dose,y", "PPPPQQQQ", DOSE, EFFECT) + row
    _, y, encoding = read(tmp_path, content, ignore="unit")
    assert y == EFFECT and "line 10" in said(encoding)


def test_subtotals_are_skipped(tmp_path):
    lines = table("unit,dose,y", "PPPPQQQQ", DOSE, EFFECT).splitlines()
    lines[5:5] = ["P subtotal,25,79"]
    content = "\n".join([*lines, "Q subtotal,19,61", "All units,44,140"])
    assert read(tmp_path, content, ignore="unit")[1] == EFFECT


def test_a_total_that_does_not_add_up_is_left_to_the_user(tmp_path):
    content = table("unit,dose,y", "PPPPQQQQ", DOSE, EFFECT) + "Total,13,33\nQ,1,4\n"
    _, y, encoding = read(tmp_path, content, ignore="unit")
    assert len(y) == 10 and "--skip-line 10" in said(encoding)
    assert read(tmp_path, content, ignore="unit", skip_line=10)[1] == [*EFFECT, 4]


def test_small_random_tables_lose_no_row(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(300):
        columns = rng.integers(0, rng.choice([2, 5, 20]), (rng.integers(2, 5), rng.integers(4, 12)))
        content = table(",".join("abcd"[: len(columns)]), *columns)
        assert read(tmp_path, content)[1] == columns[-1].tolist(), content


def test_a_second_header_is_skipped(tmp_path):
    content = table("q1,q2\nHow much was given?,How did it go?", DOSE, EFFECT)
    assert read(tmp_path, content)[1] == EFFECT


def test_a_prediction_for_each_record_and_its_key(tmp_path):
    model = model_of(tmp_path, "a,b,y\n1,4,1\n3,6,2\n", [1, 10])
    assert scores(model, tmp_path, "a,b\n7,0\n,\n0,1\n")[0] == [7, 52, 10]
    assert scores(model, tmp_path, "a,b,y\n-,-,\n7,0,1\n0,1,2\n")[0] == [7, 10]
    rows, _ = predict(model, tmp_path, "who,a,b\n007,1,0\n=A1,2,0\n", "--key", "who")
    assert rows == [["who", "prediction"], ["007", "1.0"], ["'=A1", "2.0"]]


def test_categories_that_differ_in_case_stay_apart_only_if_both_are_common(tmp_path):
    content = table("allele,y", ["Bb", "bb", "BB", "bb"] * 2, DOSE)
    model = model_of(tmp_path, content, [1, 2, 3])
    assert Model.load(model).encoding.feature_names == ("allele=BB", "allele=Bb", "allele=bb")
    assert scores(model, tmp_path, "allele\nbb\nBB\nBb\n")[0] == [3, 1, 2]
    slip = table("city,y", ["Oslo"] * 20 + ["oslo"] + ["Bern"] * 9, range(30))
    assert read(tmp_path, slip)[2].features == 2


@pytest.mark.parametrize("unit", ["weeks", "visits"])
def test_a_number_with_a_word_after_it(tmp_path, unit):
    X, y, _ = read(tmp_path, table("stay,y", [f"{dose} {unit}" for dose in DOSE], EFFECT))
    assert least_squares(X, y) == pytest.approx([3, 1])


def test_a_record_number_is_noticed(tmp_path):
    numbers = np.random.default_rng(0).integers(10**6, 10**7, 24)
    content = table("chart,dose,y", numbers, DOSE * 3, EFFECT * 3)
    assert "'chart' looks like an id" in said(read(tmp_path, content)[2])


@pytest.mark.parametrize(
    ("name", "rows", "is_noticed"), [("dose", 8, False), ("id", 8, True), ("obs", 40, True)]
)
def test_a_short_run_of_numbers_is_an_id_only_by_its_name(tmp_path, name, rows, is_noticed):
    content = table(f"{name},y", range(1, rows + 1), (EFFECT * 5)[:rows])
    assert ("looks like an id" in said(read(tmp_path, content)[2])) == is_noticed


def test_parquet_keeps_declared_categories_and_long_codes(tmp_path):
    codes = [900000000000000001 + i for i in (0, 1, 2, 1)]
    frame = pd.DataFrame({"ward": pd.Categorical([5, 7, 9, 7]), "code": codes, "y": DOSE[:4]})
    frame.to_parquet(stream := io.BytesIO())
    names = read(tmp_path, stream.getvalue(), categorical="code")[2].feature_names
    assert names == ("ward=5", "ward=7", "ward=9", *(f"code={code}" for code in codes[:3]))


def test_single_quotes_are_quotes(tmp_path):
    content = table("'arm','dose','ill'", ["'p'", "'q'"] * 4, DOSE, ["'n'", "'y'"] * 4)
    _, y, encoding = read(tmp_path, content, True, positive_label="y")
    assert (y, encoding.feature_names) == ([-1, 1] * 4, ("arm=p", "arm=q", "dose"))


def test_all_unusable_columns_are_named_with_the_option_to_paste(tmp_path):
    names = [f"Patient {letter}" for letter in "abcdefghijklmnop"]
    days = [f"2025-03-{day}" for day in range(10, 26)]
    content = table("full name,seen,dose,y", names, days, DOSE * 2, EFFECT * 2)
    with pytest.raises(InputError, match="2 columns can't be used") as refusal:
        read(tmp_path, content)
    flag, value = shlex.split(str(refusal.value).splitlines()[0].rpartition(": ")[2])
    assert flag == "--ignore" and read(tmp_path, content, ignore=value)[1] == EFFECT * 2


def test_separable_classes_are_said_to_be():
    result = fit(np.c_[DOSE], np.array(DOSE) > 5, peers=2, loss="logistic", l2=0)
    assert "separable" in result.record["notices"][0] and not result.record["certified"]


def test_other_labels_get_no_score(tmp_path):
    training = table("dose,ill", DOSE, ["no", "yes"] * 4)
    model = model_of(tmp_path, training, [-1], "logistic", positive_label="yes")
    _, notes = predict(model, tmp_path, table("dose,ill", DOSE, [0, 1] * 4))
    assert "labels differ" in notes and "accuracy" not in notes


def test_a_frames_columns_are_matched_by_name():
    frame = pd.DataFrame({"dose": DOSE, "weeks": [1, 2] * 4})
    model = fit(frame, EFFECT, peers=2, l1=0).model
    assert model.predict(frame[["weeks", "dose"]]) == pytest.approx(EFFECT, abs=1e-3)
    with pytest.warns(DataWarning, match="--missing dose=-999"):
        fit(frame.replace(9, -999), EFFECT, peers=2)


@pytest.mark.parametrize(
    "name",
    [
        "anes96.tsv",
        "lbw.csv",
        "lung.csv",
        "ships.csv",
        "winequality-red.csv",
        *(f"cnsim/CNSIM{i}.csv" for i in (1, 2, 3)),
        *(f"heart-sites/processed.{s}.data" for s in ("cleveland", "hungarian", "va")),
    ],
)
def test_clean_public_files_lose_no_row_and_no_value(shared_data, name):
    path = shared_data / name
    header = None if name.startswith("heart") else 0
    frame = pd.read_csv(path, sep=None, engine="python", header=header, na_values="?")
    frame = frame.loc[frame.iloc[:, -1].notna(), ~frame.columns.astype(str).str.match("Unnamed")]
    shard, encoding = load(path, ReadOptions(), Task())
    numbers = frame.iloc[:, :-1].select_dtypes("number")
    plain = ["=" not in feature for feature in encoding.feature_names]
    assert shard.y.tolist() == frame.iloc[:, -1].tolist()
    assert np.allclose(dense(shard.X)[:, plain], numbers.fillna(numbers.mean()))
