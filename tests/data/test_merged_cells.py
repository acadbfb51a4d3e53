"""Workbooks whose cells are merged."""

import io

import pandas as pd
import pytest
from openpyxl import Workbook

from dsadmm import InputError
from dsadmm.data.readers.merged_cells import Merge, unmerged
from tests.data.files import read

HEADER = ["id", "arm", "dose", "pain"]
ROWS = [
    [31, "drug", 2, 7],
    [17, "drug", 2, 1],
    [25, "drug", 9, 8],
    [12, "placebo", 4, 2],
    [48, "placebo", 6, 6],
]
PLAIN = pd.DataFrame(ROWS, columns=HEADER)


def sheet(rows, *merges, shift=0):
    """Return a workbook with these rows, moved `shift` cells down and to the right."""
    book = Workbook()
    for number, row in enumerate(rows, 1 + shift):
        for column, value in enumerate(row, 1 + shift):
            book.active.cell(number, column, value)
    for cells in merges:
        book.active.merge_cells(cells)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def assert_reads_as(folder, content, frame):
    X, y, encoding = read(folder, content)
    plain_X, plain_y, plain = read(folder, frame.to_csv(index=False))
    assert (X, y, encoding.feature_names) == (plain_X, plain_y, plain.feature_names)
    assert encoding.target_name == plain.target_name


def test_a_value_that_is_merged_down_is_in_each_row(tmp_path):
    assert_reads_as(tmp_path, sheet([HEADER, *ROWS], "B2:B4", "B5:B6", "C2:C3"), PLAIN)


def test_a_table_that_does_not_start_in_the_corner(tmp_path):
    assert_reads_as(tmp_path, sheet([HEADER, *ROWS], "D4:D6", "D7:D8", shift=2), PLAIN)


def test_a_value_that_is_merged_across_is_in_each_column(tmp_path):
    assert_reads_as(tmp_path, sheet([HEADER, *ROWS], "C6:D6"), PLAIN)


@pytest.mark.parametrize(
    ("above", "merges"),
    [
        (["id", "Treatment", None, "pain"], ["A1:A2", "B1:C1", "D1:D2"]),
        (["id", "arm", "At the start", None], ["A1:A2", "B1:B2", "C1:D1"]),
        (["id", 2024, None, "pain"], ["A1:A2", "B1:C1", "D1:D2"]),
        (HEADER, ["A1:A2", "B1:B2", "C1:C2", "D1:D2"]),
    ],
)
def test_a_name_that_is_merged_over_two_header_rows(tmp_path, above, merges):
    assert_reads_as(tmp_path, sheet([above, HEADER, *ROWS], *merges), PLAIN)


def test_merged_titles_and_notes_are_still_skipped(tmp_path):
    rows = [["Pain after treatment"], [], HEADER, *ROWS, ["Source: the ward's own records"]]
    assert_reads_as(tmp_path, sheet(rows, "A1:D2", "A9:D11", "B4:B6"), PLAIN)


def test_an_empty_cell_beside_merged_ones_is_still_missing(tmp_path):
    rows = [*ROWS[:4], [48, "placebo", None, 6]]
    content = sheet([HEADER, *rows], "B2:B4")
    assert_reads_as(tmp_path, content, pd.DataFrame(rows, columns=HEADER))


@pytest.mark.parametrize("engine", ["openpyxl", "odf"])
def test_the_index_that_pandas_merges(tmp_path, engine):
    frame = PLAIN[["arm", "id", "dose", "pain"]]
    frame.set_index(["arm", "id"]).to_excel(stream := io.BytesIO(), engine=engine)
    assert_reads_as(tmp_path, stream.getvalue(), frame)


def test_merged_cells_that_overlap_are_refused():
    with pytest.raises(InputError, match="overlap"):
        unmerged("1,2\n3,4\n", [Merge(0, 0, 10**6, 10**4)] * 2)
