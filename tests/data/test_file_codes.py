"""The codes that a file gives to a column's categories, and their use as numbers."""

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from dsadmm import InputError
from dsadmm.data import ReadOptions
from dsadmm.data.readers.files import read_file
from dsadmm.data.readers.frames import read_frame, with_column
from tests.data.files import cells_in, labelled_file, read

KIDS = {0: "none", 1: "one", 2: "two", 5: "five"}
GRADES = pd.Categorical(["high", "low", "high"], ["low", "middle", "high"], ordered=True)
GRADE_CODES = {"low": 0, "middle": 1, "high": 2}


def labelled_cells(folder, values, labels, **options):
    table = read_file(labelled_file(folder, values, labels), ReadOptions())
    return cells_in(table, "x", **options)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_labels_keep_their_codes_in_any_selection_of_rows(tmp_path, write):
    table = read_file(labelled_file(tmp_path, [2, 0, None, 1], KIDS, write), ReadOptions())
    cells = cells_in(table.take(np.array([True, True, True, False])), "x")

    assert cells.words.texts == ["two", "none"]
    assert cells.file_codes == {"none": 0, "one": 1, "two": 2, "five": 5}
    np.testing.assert_array_equal(cells.numbers("").values, [2, 0, np.nan])
    assert cells.gaps(declared=False).tolist() == [False, False, True]
    assert cells_in(table, "y").file_codes == {}


def test_a_labelled_column_is_codes_as_a_target_and_categories_as_a_feature(tmp_path):
    content = labelled_file(tmp_path, [2, 0, 5, 0], KIDS).read_bytes()

    assert read(tmp_path, content, target="x")[1] == [2, 0, 5, 0]
    assert read(tmp_path, content)[2].feature_names == ("x=five", "x=none", "x=two")


def test_a_label_that_means_missing_is_no_number(tmp_path):
    cells = labelled_cells(tmp_path, [1, 9, 8], KIDS | {8: "N/A", 9: "Missing"})
    np.testing.assert_array_equal(cells.numbers("").values, [1, np.nan, np.nan])


@pytest.mark.parametrize("unit", ["", " mg", " weeks"])
def test_labels_that_state_numbers_outrank_the_codes(tmp_path, unit):
    cells = labelled_cells(tmp_path, [1, 2], {1: f"10{unit}", 2: f"50{unit}", 9: "refused"})
    assert cells.numbers("").values.tolist() == [10, 50]


def test_codes_are_not_mixed_with_the_numbers_that_labels_state(tmp_path):
    cells = labelled_cells(tmp_path, [1, 2, 3], {1: "0", 2: "1", 3: "more"})
    with pytest.raises(InputError, match="'more' is not a number"):
        cells.numbers("")


@pytest.mark.parametrize(
    ("recode", "numbers"),
    [("x:five=many", [1, 2, 5]), ("x:five=two", [1, 2, 2]), ("x:five=3", [1, 2, 3])],
)
def test_the_codes_follow_a_recoding(tmp_path, recode, numbers):
    cells = labelled_cells(tmp_path, [1, 2, 5], KIDS, recode=recode)
    assert cells.numbers("").values.tolist() == numbers


def test_a_new_text_for_several_labels_has_no_code(tmp_path):
    cells = labelled_cells(tmp_path, [1, 2, 5], KIDS, recode=("x:two=more", "x:five=more"))
    with pytest.raises(InputError, match="'more' is not a number, and has no code"):
        cells.numbers("")


def test_an_order_of_categories_gives_codes(tmp_path):
    frame = pd.DataFrame({"x": GRADES})
    frame.to_parquet(tmp_path / "grades", row_group_size=1)
    enum = pl.Series("x", list(GRADES), pl.Enum(list(GRADE_CODES)))
    others = read_frame(pd.DataFrame({"z": [1, 2, 3]}))
    for table in (
        read_frame(frame),
        read_frame(enum.to_frame()),
        read_file(tmp_path / "grades", ReadOptions()),
        *(with_column(others, values, "x") for values in (frame["x"], GRADES, enum)),
    ):
        assert cells_in(table, "x").file_codes == GRADE_CODES
    assert cells_in(read_frame(pd.DataFrame({"x": GRADES.as_unordered()})), "x").file_codes == {}


def test_places_in_an_order_are_no_quantities():
    doses = pd.Categorical([50, 10, 50], [50, 10], ordered=True)
    table = read_frame(pd.DataFrame({"grade": GRADES, "dose": doses}))

    assert cells_in(table, "dose").file_codes == {"50": 0, "10": 1}
    assert cells_in(table, "dose").numbers("").values.tolist() == [50, 10, 50]
    with pytest.raises(InputError, match="'high' is not a number"):
        cells_in(table, "grade").numbers("")
