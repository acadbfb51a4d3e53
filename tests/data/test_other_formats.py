"""One table, wherever people keep it."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

from dsadmm import InputError, fit
from dsadmm.data import ReadOptions
from dsadmm.data.readers import native, numeric_csv, statistical
from dsadmm.data.sites.site import load
from dsadmm.task import Task
from tests.data.files import dense, read

COLUMNS = {
    "dose": [1.5, 2.25, None, 4.0, 0.5, 3.0, 2.0, 6.5],
    "arm": ["drug", "none given", "drug", None, "drug", "none given", "drug", "drug"],
    "weeks": [3, 1, 4, 1, 5, 9, 2, 6],
    "pain": [2.0, 7.0, 1.0, 8.0, 2.5, 8.0, 1.0, 3.0],
}
FRAME = pd.DataFrame(COLUMNS)
WRITERS = {
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
    "ods": lambda path: FRAME.to_excel(path, index=False, engine="odf"),
    "dta": lambda path: pyreadstat.write_dta(FRAME, path),
    "sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, path),
    "parquet": FRAME.to_parquet,
}
# The same table, as xlwt, pyxlsbwriter and ReadStat's command wrote it.
SAVED = {path.suffix[1:]: path for path in sorted(Path(__file__).with_name("saved").iterdir())}
KINDS = [*WRITERS, *SAVED]


def saved(folder, kind):
    if kind in SAVED:
        return SAVED[kind].read_bytes()
    WRITERS[kind](path := folder / f"table.{kind}")
    return path.read_bytes()


def essence(X, y, encoding):
    return X, y, encoding.columns, encoding.target_name


@pytest.mark.parametrize("kind", KINDS)
def test_each_format_reads_as_the_csv_does(tmp_path, kind):
    expected = essence(*read(tmp_path, FRAME.to_csv(index=False)))
    assert essence(*read(tmp_path, saved(tmp_path, kind))) == expected


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_each_data_frame_fits_as_the_csv_does(tmp_path, make):
    X, y, encoding = read(tmp_path, FRAME.to_csv(index=False))
    model = fit(make(COLUMNS), "pain", peers=2).model
    assert model.encoding.feature_names == encoding.feature_names
    assert model.coef == pytest.approx(fit(X, y, peers=2).model.coef)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "parquet"])
def test_a_damaged_file_is_refused(tmp_path, kind):
    whole = saved(tmp_path, kind)
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, whole[: len(whole) // 2 + 1])


def test_a_sheet_with_a_title_and_an_offset_table(tmp_path):
    with pd.ExcelWriter(stream := io.BytesIO(), engine="openpyxl") as book:
        FRAME.head(3).to_excel(book, sheet_name="Pilot", index=False)
        FRAME.to_excel(book, sheet_name="Trial", index=False, startrow=3, startcol=2)
        book.sheets["Trial"]["A1"] = "Pain after treatment"
    expected = essence(*read(tmp_path, FRAME.to_csv(index=False)))
    assert essence(*read(tmp_path, stream.getvalue(), sheet="trial")) == expected
    assert "and not 'Trial' (see --sheet)" in read(tmp_path, stream.getvalue())[2].notices[0]
    with pytest.raises(InputError, match="'Pilot', 'Trial'"):
        read(tmp_path, stream.getvalue(), sheet="Main")


def workbook(**sheets):
    with pd.ExcelWriter(stream := io.BytesIO(), engine="openpyxl") as book:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
    return stream.getvalue()


def test_a_sheet_of_notes_before_the_table(tmp_path):
    found = read(tmp_path, workbook(Empty={}, Notes={"Read me": ["Exported"]}, Trial=COLUMNS))
    assert essence(*found) == essence(*read(tmp_path, FRAME.to_csv(index=False)))
    assert "read the sheet 'Trial'" in found[2].notices[0]


def test_numbers_that_a_sheet_stores_as_text(tmp_path):
    def doses(texts, other, **options):
        X, y, _ = read(tmp_path, workbook(Trial={"dose": texts, "pain": other}), **options)
        assert y == pytest.approx(other)
        return [row[0] for row in X]

    whole, real, doubtful = [3, 1, 4], [1.234, 2.5e-07, 7.0], ["1,250", "2,500", "4,125"]
    assert doses(["1,5", "2,25", "1.004,5"], whole) == [1.5, 2.25, 1004.5]
    assert doses(doubtful, real, decimal=",") == [1.25, 2.5, 4.125]
    assert doses(doubtful, real) == [1250, 2500, 4125]
    with pytest.raises(InputError, match="--decimal"):
        doses(doubtful, whole)


def test_a_workbook_that_unpacks_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(native, "MAX_WORKBOOK_BYTES", 1 << 20)
    stream = io.BytesIO(saved(tmp_path, "xlsx"))
    with zipfile.ZipFile(stream, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", b" " * (3 << 20))
    with pytest.raises(InputError, match="unpacks to 3 MiB, over the limit of 1 MiB"):
        read(tmp_path, stream.getvalue())


def test_value_labels_and_declared_missing_values(tmp_path):
    frame = pd.DataFrame({"sex": [1, 2, 2, 9], "age": [30, 999, 50, 40], "y": [1, 2, 4, 3]})
    pyreadstat.write_sav(
        frame,
        path := tmp_path / "survey.sav",
        variable_value_labels={"sex": {1: "man", 2: "woman", 9: "refused"}},
        missing_ranges={"sex": [9], "age": [999]},
    )
    shard, encoding = load(path, ReadOptions(), Task())
    assert encoding.feature_names == ("sex=man", "sex=woman", "age")
    assert dense(shard.X)[:, 2].tolist() == [30, 40, 50, 40]


def test_without_the_extra_the_message_gives_the_command(tmp_path, monkeypatch):
    content = saved(tmp_path, "dta")
    monkeypatch.setattr(statistical.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"Stata file.*pip install 'dsadmm\[stats\]'"):
        read(tmp_path, content)


ODD_CELLS = [
    "",
    "NA",
    "?",
    "nan",
    "inf",
    "-999",
    " 7",
    "+3",
    "1,5",
    "1.000",
    "0x10",
    "1_0",
    "1e400",
]
ODD_CELLS += ["5%", "x", '"4"', "-", ".", "1.", ".5", "TRUE", "12345678901234567890", "-0", "NAN"]


def random_csv(rng):
    rows, width = rng.choice([30, 400]), rng.integers(2, 5)
    styles = rng.choice(["{:.0f}", "{:.2f}", "{:.3f}", "{!r}", "{:.4e}"], width)
    numbers = rng.normal(size=(rows, width)) * 10.0 ** rng.integers(-1, 4, width)
    cells = [[s.format(v) for s, v in zip(styles, row, strict=True)] for row in numbers.tolist()]
    classify = rng.random() < 0.4
    labels = [["0", "1"], ["-1", "+1"], ["0.0", "1.0"]][rng.integers(3)]
    for row in cells if classify else ():
        row[-1] = rng.choice(labels)
    for _ in range(rng.integers(3)):
        cells[rng.integers(rows)][rng.integers(width)] = rng.choice(ODD_CELLS)
    if rng.random() < 0.2:
        cells.insert(rng.integers(rows), [[], [""] * width, ["# a remark"]][rng.integers(3)])
    lines = [list("abcd"[:width])] * rng.integers(2) + cells
    separator = rng.choice(list(",;\t"))
    return "\n".join(map(separator.join, lines)) + "\n" * rng.integers(3), classify


@pytest.mark.slow
def test_the_quick_reader_agrees_with_the_careful_one(tmp_path, monkeypatch):
    def outcome(smallest, content, classify):
        monkeypatch.setattr(numeric_csv, "SMALLEST", smallest)
        try:
            return read(tmp_path, content, classify)
        except InputError as error:
            return str(error)

    parse, parsed = numeric_csv._parse, []
    monkeypatch.setattr(numeric_csv, "_parse", lambda *a: parsed.append(parse(*a)) or parsed[-1])
    for seed in range(150):
        job = random_csv(np.random.default_rng(seed))
        assert outcome(0, *job) == outcome(np.inf, *job), seed
    assert sum(columns is not None for columns in parsed) > 40
