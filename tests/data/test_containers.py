"""Compression, Parquet, npz, arrays, and files that are something else."""

import bz2
import datetime
import gzip
import io
import lzma
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy import sparse

from dsadmm.data import ReadOptions
from dsadmm.data.readers import files
from dsadmm.data.sites.site import from_arrays, load
from dsadmm.errors import InputError
from dsadmm.task import Target, Task
from tests.data.files import dense, read

X, Y = [[1.5, 0], [0, 2]], [3, 4]


def zipped(*contents, names="ab"):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in zip(names, contents, strict=False):
            archive.writestr(name, content)
    return buffer.getvalue()


def npz(**arrays):
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def parquet_file(**columns):
    buffer = io.BytesIO()
    parquet.write_table(pa.table(columns), buffer)
    return buffer.getvalue()


CSR = sparse.csr_array(X)
FORMATS = {
    "libsvm": b"3 1:1.5\n4 2:2\n",
    "csv": b"a,b,y\n1.5,0,3\n0,2,4\n",
    "npz": npz(X=X, y=Y),
    "unnamed npz": npz(arr_0=X, arr_1=Y),
    "sparse npz": npz(data=CSR.data, indices=CSR.indices, indptr=CSR.indptr, shape=(2, 2), y=Y),
    "parquet": parquet_file(a=[1.5, 0], b=[0, 2], y=Y),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("name", FORMATS)
def test_formats_are_told_by_content(tmp_path, name, pack):
    assert read(tmp_path, pack(FORMATS[name]))[:2] == (X, Y)


def test_a_zip_of_one_file(tmp_path):
    assert read(tmp_path, zipped(FORMATS["csv"]))[:2] == (X, Y)


def test_parquet_types(tmp_path):
    content = parquet_file(
        a=[1, None, 5],
        b=[True, False, None],
        c=pa.array(["u", "v", "u"]).dictionary_encode(),
        d=[datetime.date(2024, 1, day) for day in (1, 2, 3)],
        e=[[1], [2], []],
        y=["no", "yes", "no"],
    )
    rows, y, _ = read(tmp_path, content, classify=True, ignore=("d", "e"))
    assert (rows, y) == ([[1, 1, 1, 0], [3, 0, 0, 1], [5, 0.5, 1, 0]], [-1, 1, -1])
    with pytest.raises(InputError, match=r"row 1, column 'd'.*date.*--ignore"):
        read(tmp_path, content, classify=True, ignore="e")
    with pytest.raises(InputError, match=r"column 'e' holds lists.*--ignore"):
        read(tmp_path, content, classify=True, ignore="d")


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path):
    tripwire = Tripwire(tmp_path / "unpickled")
    for content in (npz(X=np.array([[tripwire]]), y=[1]), pickle.dumps(tripwire)):
        with pytest.raises(InputError, match="pickle"):
            read(tmp_path, content)
    assert not tripwire.path.exists()


REFUSED = {
    "workbook that is damaged": zipped("", names=["[Content_Types].xml"]),
    "workbook": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "zip archive of 2 files": zipped("1", "2"),
    "HTML": b"<!DOCTYPE html><html>Sign in, please</html>",
    "JSON": b'[{"a": 1, "y": 2}]',
    "Git LFS": b"version https://git-lfs.example/spec/v1\noid sha256:0\nsize 1\n",
    "in no format": bytes(range(256)),
    "gzip compression is damaged": gzip.compress(FORMATS["csv"])[:-9],
    "Parquet file that is damaged": FORMATS["parquet"][:-9],
    "npz file that is damaged": FORMATS["npz"][:-30],
    "no array X": npz(first=X, second=Y),
    "not in CSR": npz(data=X, offsets=[0, 1], format="dia", shape=(2, 2), y=Y),
    "no target": npz(X=X),
    r"X\[1, 0\] is NaN": npz(X=[[1], [np.nan]], y=Y),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_a_file_is_instead(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, REFUSED[message])


@pytest.mark.parametrize(("name", "message"), [("absent", "absent: no such file"), ("", "folder")])
def test_a_path_that_is_no_file(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path / name, ReadOptions(), Task())


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_SHARD_BYTES", 1 << 20)
    with pytest.raises(InputError, match="too much"):
        read(tmp_path, gzip.compress(b"1,2\n" * (1 << 20)))


@pytest.mark.parametrize("kind", [list, np.float32, sparse.coo_array, sparse.csc_matrix])
@pytest.mark.parametrize("labels", [[0, 1], [[-1], [1]], [False, True], ["ham", "spam"]])
def test_arrays(kind, labels):
    shard, encoding = from_arrays(kind(X), labels, Task(Target.TWO_CLASSES))
    assert (dense(shard.X).tolist(), shard.y.tolist(), encoding.features) == (X, [-1, 1], 2)
    assert shard.X.dtype == np.float64


@pytest.mark.parametrize(
    ("features", "target", "message"),
    [
        ([1, 2], Y, r"shape \(rows, features\)"),
        ([[1, 2], [3]], Y, "differ in length"),
        ([["a"], ["b"]], Y, "real numbers"),
        ([[1j], [2]], Y, "real numbers"),
        ([[1], [None]], Y, "row 2.*NaN"),
        (sparse.csr_array([[0, 0], [0, np.inf]]), Y, r"X\[1, 1\]"),
        (np.ma.masked_equal(X, 0), Y, "masked"),
        (X, [1, 2, 3], "2 rows, but y"),
        (X, [1, np.nan], r"y\[1\] is NaN"),
        (X, ["a", "b"], "--loss logistic"),
        (X, None, "no target"),
        (np.zeros((0, 2)), [], "no rows"),
        (np.zeros((2, 0)), Y, "no feature"),
    ],
)
def test_bad_arrays(features, target, message):
    with pytest.raises(InputError, match=message):
        from_arrays(features, target, Task())


def test_the_import_is_light():
    heavy = "{'pyarrow', 'scipy', 'charset_normalizer', 'python_calamine', 'pyreadstat', 'sqlite3'}"
    code = f"import sys, dsadmm.data, dsadmm.model; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
