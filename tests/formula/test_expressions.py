"""Filters and computed variables follow R, in missing values too, and name what they can't do."""

import random

import numpy as np
import pandas as pd
import pytest

from dsadmm import InputError
from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import load
from dsadmm.task import Task
from tests.formula.drawn import drawn_expression

ROWS = """row,x,gaps,arm,day,mass
1,-1,1,a,2019-12-31,50 kg
2,0,,b,2020-01-01,60 kg
3,1,0,,2020-06-30,70 kg
4,2,,B b,2021-01-01,80 kg
5,4,1,b b,2021-02-01,90 kg
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("rows") / "rows.csv"
    path.write_text(ROWS)
    return path


def read(path, formula="row ~ x", **options):
    return load(path, ReadOptions(formula=formula, **options), Task())


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("x >= 1", [3, 4, 5]),
        ("gaps", [1, 5]),
        ("gaps != 1", [3]),
        ("!gaps == 1", [3]),
        ("gaps == 1 | x == 0", [1, 2, 5]),
        ("!(gaps == 1 & x > 0)", [1, 2, 3]),
        ("is.na(gaps) | is.na(arm)", [2, 3, 4]),
        ("!gaps %in% 1", [2, 3, 4]),
        ("x %in% -1:1", [1, 2, 3]),
        ("-x^2 == -4", [4]),
        ("2^-x == 2", [1]),
        ("round(x/2) == 0 & as.integer(x/2) == 0", [1, 2, 3]),
        ("x %% 2 == 1", [1, 3]),
        ("x > 0 & log(x) < 1", [3, 4]),
        ("log(x + 4, base = 2) > 2.9", [5]),
        ("log(x + 999, 10) == 3", [3]),
        ("arm == 'b'", [2]),
        ('arm != "b"', [1, 4, 5]),
        ("arm %in% c('a', 'b b')", [1, 5]),
        ("factor(x) == 2 | x == '4'", [4, 5]),
        ("ifelse(x > 0, 'up', arm) == 'up'", [3, 4, 5]),
        ("day >= '2020-01-01' & day < as.Date('2021-01-01')", [2, 3]),
        ("MASS > 75", [4, 5]),
    ],
)
def test_a_filter_keeps_the_rows_that_r_keeps(path, where, kept):
    assert read(path, where=where)[0].y.tolist() == kept


def test_as_date_drops_the_time_of_day(tmp_path):
    path = tmp_path / "rows.csv"
    path.write_text(
        "row,x,seen\n1,5,2020-12-30 09:00\n2,3,2020-12-31 10:30\n3,4,2021-01-01 00:00\n"
    )

    assert read(path, where="as.Date(seen) <= '2020-12-31'")[0].y.tolist() == [1, 2]


@pytest.mark.parametrize(
    "where", ["sex != 'Male'", "sex != 1", "sex != '1'", "factor(sex) != 1", "sex %in% '2'"]
)
def test_a_labelled_column_answers_to_its_labels_and_its_codes(tmp_path, where):
    path = tmp_path / "rows.dta"
    frame = pd.DataFrame({"row": [1, 2, 3, 4], "x": [5, 3, 4, 9], "sex": [1, 2, 1, 2]})
    frame.to_stata(path, write_index=False, value_labels={"sex": {1: "Male", 2: "Female"}})

    shard, encoding = read(path, where=where)

    assert shard.y.tolist() == [2, 4]
    assert "option-unmatched" not in [notice.code for notice in encoding.notices]


def test_a_filter_sees_the_recoded_cells(path):
    shard, _ = read(path, where="arm == 'b' & x < 9", recode="arm:a=b", missing="x=0")

    assert shard.y.tolist() == [1]


def test_a_filter_says_what_it_left_out_and_what_may_be_mistyped(path):
    _, encoding = read(path, where="arm != 'c' & arm != 'b b'")

    notices = {notice.code: str(notice) for notice in encoding.notices}
    assert notices["rows-filtered"].endswith("left out 2 rows")
    assert "1 row for a missing cell" in notices["filter-undecided"]
    assert notices["option-unmatched"] == "'c' for 'arm' in --where matches no cell"
    assert notices["spelling-unmatched"].startswith("'b b' for 'arm'")


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"formula": "row ~ log(x)"}, r"'log\(x\)' has no value in 2 rows: a logarithm"),
        ({"formula": "row ~ I(2 * sqrt(x))"}, r"'I\(2 \* sqrt\(x\)\)' has no value in 1 row: "),
        ({"formula": "row ~ I(row/gaps)"}, "in 1 row: it divides by zero"),
        ({"formula": "row ~ I(log(x) > 0)"}, "in 2 rows"),
        ({"formula": "row ~ exp(1000 * x)"}, "in 3 rows: the result is too large"),
        ({"formula": "log(x) ~ row"}, "in 2 rows"),
        ({"formula": "row ~ mass + offset(log(x))"}, "in 2 rows"),
        ({"formula": "row ~ log(x)", "where": "x >= 0"}, "in 1 row"),
        ({"where": "log(x) > 0"}, "in 2 rows"),
        ({"where": "x"}, "is no condition"),
        ({"where": "x > 9"}, "--where leaves no row"),
        ({"where": "arm == 'c'"}, "leaves no row; 'c' for 'arm' in --where matches no cell"),
        ({"where": "arm == 1"}, "column 'arm'.* is not a number"),
        ({"where": "x > '1'"}, "only dates"),
        ({"where": "arm == a"}, "--where 'a' is not a column's name"),
        ({"formula": "row ~ log(factor(x))"}, "gives text, where a number is needed"),
        ({"formula": "row ~ log(y)"}, "--formula 'y' is not a column's name"),
        ({"formula": "row ~ row + x"}, "given to both"),
        ({"ignore": "x"}, "given to both --formula and --ignore"),
        ({"columns": "x"}, "give --formula or --columns"),
        ({"target": "x"}, "names the target already"),
    ],
)
def test_what_cannot_be_computed_is_named(path, options, problem):
    with pytest.raises(InputError, match=problem):
        read(path, **options)


def test_a_branch_that_is_not_taken_may_be_outside_its_domain(path):
    shard, encoding = read(path, "row ~ ifelse(x > 0, log(x), NA)")

    assert shard.X[:, 0] == pytest.approx(np.log([2, 2, 1, 2, 4]))  # the mean fills the gaps
    assert "cells-filled" in [notice.code for notice in encoding.notices]


def test_only_the_variables_of_the_terms_make_a_row_incomplete(path):
    assert len(read(path, "row ~ is.na(gaps)", drop_incomplete=True)[0].y) == 5
    assert len(read(path, "row ~ exp(gaps)", drop_incomplete=True)[0].y) == 3


def test_a_code_for_not_known_is_noticed_in_the_column_that_has_it(tmp_path):
    pd.DataFrame({"x": [*range(20, 40), 9999], "y": range(21)}).to_csv(tmp_path / "a", index=False)

    (notice,) = read(tmp_path / "a", "y ~ log(x)")[1].notices

    assert "--missing x=9999" in notice


def test_any_expression_gives_finite_features_or_a_message(path):
    rng = random.Random(2)
    computed = 0
    for _ in range(600):
        expression = drawn_expression(rng)
        try:
            shard, _ = read(path, f"row ~ mass + I({expression})")
        except InputError:
            continue
        computed += 1
        assert np.isfinite(shard.X).all(), expression
    assert computed > 100
