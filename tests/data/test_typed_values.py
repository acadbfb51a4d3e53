"""A value that has a type is read as what it is, or refused. It is never parsed as text."""

import datetime
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute
import pyreadstat
import pytest
from openpyxl import Workbook

from dsadmm import InputError
from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import from_arrays
from dsadmm.task import Target, Task
from tests.data.files import dense, read
from tests.data.test_containers import parquet_file
from tests.data.test_other_formats import workbook

Y = [1.0, 2.0, 4.0]
DECIMALS = [Decimal("1.025"), Decimal("2.500"), Decimal("1.025")]
DURATIONS = [datetime.timedelta(hours=hours) for hours in (26, 50, 26)]


def encoded(frame, y="y", classify=False, **options):
    shard, encoding = from_arrays(frame, y, Task(Target(classify)), ReadOptions(**options))
    return dense(shard.X).tolist(), shard.y.tolist(), encoding


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"x": DECIMALS, "y": Y}),
        pd.DataFrame({"x": [Decimal("1.025"), 2.5, np.float64(1.025)], "y": Y}),
        pd.DataFrame({"x": [1.025, "2,5", Decimal("1.025")], "y": Y}),
        pd.DataFrame({"x": pd.arrays.SparseArray([1.025, 2.5, 1.025]), "y": Y}),
        pl.DataFrame({"x": DECIMALS, "y": Y}),
        pa.table({"x": pa.compute.run_end_encode(pa.array([1.025, 2.5, 1.025])), "y": Y}),
        pa.table({"x": pa.array(["1.025", "2.5", "1.025"], pa.json_()), "y": Y}),
    ],
)
def test_no_decimal_mark_changes_a_stored_number(frame, decimal):
    assert encoded(frame, decimal=decimal)[0] == [[1.025], [2.5], [1.025]]


def test_nor_a_target_that_is_given_apart():
    frame = pd.DataFrame({"x": Y})
    assert encoded(frame, [1.025, "2,5", 3], decimal=",")[1] == [1.025, 2.5, 3]
    assert encoded(frame, DECIMALS, decimal=",")[1] == [1.025, 2.5, 1.025]


def test_nor_a_label_or_what_an_option_matches():
    frame = pd.DataFrame({"x": [1.025, 1025, 5], "y": [1.025, 2.5, 2.5]})
    X, _, encoding = encoded(frame, classify=True, decimal=",", recode="x:1025=7")
    assert (encoding.labels.negative, encoding.labels.positive) == ("1.025", "2.5")
    assert X == [[1.025], [7], [5]]


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint64(), pa.decimal128(20, 0)])
def test_long_codes_are_not_run_together(kind):
    codes = pa.array([2**60, 2**60 + 1, 2**60], kind)
    encoding = encoded(pa.table({"x": codes, "y": Y}), categorical="x")[2]
    assert encoding.feature_names == (f"x={2**60}", f"x={2**60 + 1}")


def test_long_labels_in_an_array_are_not_run_together():
    encoding = encoded(np.eye(2), np.array([10**17, 2 * 10**17]), classify=True)[2]
    assert encoding.labels.positive == str(2 * 10**17)


@pytest.mark.parametrize(
    ("values", "contents"),
    [
        (DURATIONS, "durations"),
        (pd.Categorical(DURATIONS), "durations"),
        (pd.Series([1.5, DURATIONS[0], 2], dtype=object), "durations"),
        (pd.Series([datetime.date(2020, 1, 2), 5, 6], dtype=object), "dates"),
        (pd.period_range("2020-01", periods=3, freq="M"), "values of the type pandas.period"),
        ([1j, 2j, 1j], "values of the type complex"),
    ],
)
def test_another_type_is_refused_only_if_used(values, contents):
    frame = pd.DataFrame({"x": values, "z": [3, 1, 2], "y": Y})
    assert encoded(frame, ignore="x")[0] == [[3], [1], [2]]
    with pytest.raises(InputError, match=f"column 'x' holds {contents}.*turn them into"):
        encoded(frame)


def test_durations_are_refused_wherever_they_come_from(tmp_path):
    for attempt in (
        lambda: read(tmp_path, parquet_file(x=DURATIONS, y=Y)),
        lambda: encoded(pl.DataFrame({"x": DURATIONS, "y": Y})),
        lambda: encoded(pd.DataFrame({"x": Y}), np.array(DURATIONS, "timedelta64[ns]")),
    ):
        with pytest.raises(InputError, match=r"holds durations.*total_seconds"):
            attempt()


def test_the_bins_of_pandas_are_categories():
    frame = pd.DataFrame({"x": pd.cut([1, 7, 2], [0, 5, 10]), "y": Y})
    assert encoded(frame)[2].feature_names == ("x=(0, 5]", "x=(5, 10]")


def test_a_sheets_durations_are_not_categories(tmp_path):
    book = Workbook()
    for row in [("stay", "y"), *zip(DURATIONS, Y, strict=True)]:
        book.active.append(row)
    book.save(stream := io.BytesIO())
    with pytest.raises(InputError, match=r"column 'stay'.*time.*turn it into numbers"):
        read(tmp_path, stream.getvalue())


def test_a_sheets_total_is_found_whatever_the_decimal_mark(tmp_path):
    columns = {
        "ward": [*"abab", "Total"],
        "x": [0.125, 2.5, 1.25, 3.0, 6.875],
        "y": [*Y, 0.125, 7.125],
    }
    for name, values in columns.items():  # a subtotal, since a last row's label is enough
        columns[name] = [*values, values[0]]
    assert read(tmp_path, workbook(Trial=columns), decimal=",")[1] == [*Y, 0.125, 1]


@pytest.mark.parametrize(
    "write", [pyreadstat.write_dta, pyreadstat.write_sav, pyreadstat.write_xport]
)
def test_the_numbers_and_dates_of_statistical_files(tmp_path, write):
    days = [datetime.date(2020, 1, day) for day in (1, 2, 1)]
    write(
        pd.DataFrame({"day": days, "x": [1.025, 2, 3], "y": [1.125, 2, 2]}), path := tmp_path / "f"
    )
    X, _, encoding = read(tmp_path, path.read_bytes(), classify=True, decimal=",", ignore="day")
    assert (X, encoding.labels.negative) == ([[1.025], [2], [3]], "1.125")
    with pytest.raises(InputError, match="column 'day' holds dates"):
        read(tmp_path, path.read_bytes())
    assert "day=2020-01-02" in read(tmp_path, path.read_bytes(), categorical="day")[2].feature_names


def test_a_date_beyond_the_calendar_and_a_time_beyond_a_day(tmp_path):
    frame = pd.DataFrame({"seen": [1.9e9, 1, None], "stay": [3600, 90000, None], "y": Y})
    formats = {"seen": "DATE9", "stay": "TIME8"}
    pyreadstat.write_xport(frame, path := tmp_path / "f", variable_format=formats)
    with pytest.raises(InputError, match="--ignore seen,stay"):
        read(tmp_path, path.read_bytes())
    encoding = read(tmp_path, path.read_bytes(), ignore="seen", categorical="stay")[2]
    assert encoding.feature_names == ("stay=01:00:00", "stay=90000.0 seconds")


def test_the_widest_integers_of_polars():
    frame = pl.DataFrame({"x": pl.Series([1025, 2, 3], dtype=pl.Int128), "y": Y})
    assert encoded(frame, decimal=",")[0] == [[1025], [2], [3]]
