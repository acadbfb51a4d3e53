import csv
import io
import json
import math

import numpy as np
import pyarrow as pa
import pytest
from click.testing import CliRunner
from scipy import sparse

from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import from_arrays
from dsadmm.errors import InputError
from dsadmm.model import DataWarning, Model
from dsadmm.task import Target, Task
from dsadmm_orchestrator.commands.predict import command
from tests.conftest import ROOT
from tests.data.files import read, write

# 0.1·age - 0.2·share + 1 if blue - 1 if red - 2. The means are 40, 10%, and 3/4 red.
VERSION_1 = ROOT / "tests" / "formats" / "model-1.json"


def model_of(folder, content, coef, loss="squared", **options):
    encoding = read(folder, content, loss in ("logistic", "hinge"), **options)[2]
    Model(coef, 0, loss, encoding).save(folder / "model.json")
    return folder / "model.json"


def predict(model, folder, content, *options):
    """(the CSV's rows, standard error)."""
    arguments = [str(model), str(write(folder, content, "new")), *map(str, options)]
    result = CliRunner().invoke(command, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return list(csv.reader(io.StringIO(result.stdout))), result.stderr


def scores(model, folder, content, *options):
    (header, *rows), notes = predict(model, folder, content, *options)
    if header == ["prediction"]:
        return [float(row[0]) for row in rows], notes
    return [math.log(float(p) / (1 - float(p))) for _, p in rows], notes


def test_a_version_2_encoding_applies_its_options_to_new_rows(tmp_path):
    model = VERSION_1.with_name("model-encoding-2.json")
    content = "allele,land,score\nbb,NA,9\nBb,Europe,3\n"
    assert scores(model, tmp_path, content)[0] == [222, 311]


def test_a_version_1_model_opens_and_predicts(tmp_path):
    content = "age,share,colour,id,bought\n50,5%,blue,x,yes\n20,10%,red,y,YES\n"
    rows, notes = predict(VERSION_1, tmp_path, content)
    assert [row[0] for row in rows] == ["prediction", "yes", "no"]
    assert rows[0][1] == "probability"
    assert float(rows[1][1]) == pytest.approx(1 / (1 + math.exp(-3)))
    assert notes == "accuracy 0.5000 (1 of 2 rows)\n"


@pytest.mark.parametrize(
    ("content", "score", "note"),
    [
        ("Colour;share;age\nBLUE;5%;50\n", 3, ""),
        ("age,share,colour,shoe\n50,5%,blue,9\n", 3, "left out 1 column unknown to the model"),
        ("age,colour\n50,blue\n", 2, "lacks 1 of the model's columns"),
        ("age,share,colour\n,5%,?\n", 0.5, "filled 2 missing cells"),
        ("age,share,colour\n50,5%,green\n", 2, "1 cell with a category unseen"),
        ("age,share,colour,bought\n50,5%,blue,\n", 3, ""),
        ("age,share,colour,bought\n50,5%,blue,maybe\n", 3, "1 row with a label other than"),
        ("50,5%,blue,x,yes\n", 3, "accuracy 1.0000"),
        ("50,5%,blue,x\n", 3, "by position, with no target"),
        ("50,5%,blue\n", 3, "by position, with no target"),
    ],
)
def test_a_table_that_differs_from_the_training_file(tmp_path, content, score, note):
    found, notes = scores(VERSION_1, tmp_path, content)
    assert found == pytest.approx([score])
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("p,q,r\n1,2,3\n", "none of the model's columns"),
        ("age,share\n50,0.05\n", "fitted on '%'"),
        ("age,share\n5O,5%\n", "line 2, column 'age'"),
        ("1,2,3,4,5,6,9\n", "--target"),
        ("age,share\n", "no rows"),
    ],
)
def test_a_table_that_does_not_fit(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        predict(VERSION_1, tmp_path, content)


@pytest.mark.parametrize(
    ("training", "content", "score", "note"),
    [
        ("1 1:1 3:1\n", "5 1:1 2:1\n", 11, "took the last 1 as zero"),
        ("1 1:1 3:1\n", "5 3:1 16000000:1\n", 100, "left out the last"),
        ("1 1:1 3:1\n", "1:1 3:1\n", 101, ""),
        ("1 0:1 2:1\n", "110 1:1 2:1\n", 110, "RMSE 0,"),
        ("1 1:1 3:1\n", "1,0,1,98\n", 101, "RMSE 3,"),
    ],
)
def test_libsvm_keeps_the_base_of_the_model(tmp_path, training, content, score, note):
    found, notes = scores(model_of(tmp_path, training, [1, 10, 100]), tmp_path, content)
    assert found == [score]
    assert note in notes if note else not notes


def test_index_zero_against_a_model_from_one(tmp_path):
    model = model_of(tmp_path, "1 1:1 3:1\n", [1, 10, 100])
    with pytest.raises(InputError, match="--index-base 0"):
        predict(model, tmp_path, "1 0:1\n")
    assert scores(model, tmp_path, "1 0:1\n", "--index-base", 0)[0] == [1]


def test_the_training_file_settles_a_doubtful_decimal_mark(tmp_path):
    model = model_of(tmp_path, "a\ty\n1.000\t0,5\n2.000\t1,5\n", [1])
    assert scores(model, tmp_path, "a\ty\n1.234\t1\n")[0] == [1234]
    assert scores(model, tmp_path, "a,y\n1.234,1\n")[0] == [1.234]


def test_headerless_files_of_another_width(tmp_path):
    model = model_of(tmp_path, "1,1,1,5\n2,3,4,6\n", [1, 10, 100])
    assert scores(model, tmp_path, "7,5,3,1,9\n", "--target", 5)[0] == [357]
    assert scores(model, tmp_path, "7,5,9\n", "--target", 3)[0] == [307]


@pytest.mark.parametrize(
    ("labels", "written"),
    [
        (["-1", "+1"], ["-1", "+1"]),
        (["-", "+"], ["+", "-"]),
        (["=1+1", "@SUM(A1)"], ["'=1+1", "'@SUM(A1)"]),
        (["-2+3", '"a, ""b"""'], ["'-2+3", 'a, "b"']),
    ],
)
def test_labels_are_the_users_and_never_formulas(tmp_path, labels, written):
    model = model_of(tmp_path, "x,y\n1,{}\n2,{}\n".format(*labels), [1], "hinge")
    assert predict(model, tmp_path, "x\n-1\n1\n")[0] == [["prediction"], *([w] for w in written)]


def test_the_rest_class_is_scored_and_named(tmp_path):
    model = model_of(tmp_path, "1,0\n2,1\n3,2\n", [1], "hinge", negative_label=0)
    rows, notes = predict(model, tmp_path, "1,4\n-1,0\n")
    assert (rows[1:], notes) == ([["not 0"], ["0"]], "accuracy 1.0000 (2 of 2 rows)\n")


def test_out_writes_a_file_but_never_over_the_input(tmp_path):
    rows, _ = predict(VERSION_1, tmp_path, "age\n90\n", "--out", tmp_path / "p.csv")
    assert not rows
    assert (tmp_path / "p.csv").read_text().startswith("prediction,probability\nyes,")
    with pytest.raises(InputError, match="overwrite"):
        predict(VERSION_1, tmp_path, "age\n90\n", "--out", tmp_path / "new")
    assert (tmp_path / "new").read_text() == "age\n90\n"


def test_python_takes_arrays_paths_and_frames(tmp_path):
    model = Model.load(VERSION_1)
    frame = pa.table({"colour": ["blue"], "share": ["5%"], "age": [50]})
    path = write(tmp_path, "age,share,colour\n50,5%,blue\n")
    for data in ([[50, 5, 1, 0]], sparse.csr_array([[50, 5, 1, 0]]), frame, path):
        assert model.predict(data).tolist() == ["yes"]
        assert model.probabilities(data) == pytest.approx([1 / (1 + math.exp(-3))])
    with pytest.warns(DataWarning, match="lacks 2"):
        model.predict(write(tmp_path, "age|x\n50|1\n"), ReadOptions(ignore="x"))
    with pytest.raises(InputError, match="3 columns, but the model has 4"):
        model.predict([[1, 2, 3]])


@pytest.mark.parametrize("labels", [[1, 2], [False, True], ["ham", "spam"]])
def test_labels_come_back_as_they_were_given(labels):
    model = Model([1], 0, "hinge", from_arrays([[0], [1]], labels, Task(Target.TWO_CLASSES))[1])
    assert model.predict([[-3], [3]]).tolist() == labels
    with pytest.raises(InputError, match="logistic"):
        model.probabilities([[1]])


def test_saving_keeps_every_bit_and_leaves_no_draft(tmp_path):
    coef = np.random.default_rng(0).normal(size=4)
    model = Model(coef, 1 / 3, "logistic", Model.load(VERSION_1).encoding)
    model.save(tmp_path / "model.json")
    again = Model.load(tmp_path)
    assert (again.coef.tolist(), again.intercept) == (coef.tolist(), 1 / 3)
    assert again.encoding == model.encoding
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def disk_is_full(_):
        raise OSError(28, "No space left on device")

    path = write(tmp_path, "old", "model.json")
    monkeypatch.setattr("os.fsync", disk_is_full)
    with pytest.raises(InputError, match="No space"):
        Model.load(VERSION_1).save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: json.dumps({**m, "format_version": 4}), "format_version is 4.*upgrade"),
        (lambda m: json.dumps({**m, "coef": [1, 2]}), "damaged"),
        (lambda m: json.dumps({**m, "intercept": math.nan}), "damaged"),
        (lambda m: json.dumps(m)[:-20], "cut short"),
        (lambda m: json.dumps({"format_version": 1, "status": "converged"}), "record of a run"),
        (lambda m: "[1]", "not a dsadmm model"),
    ],
)
def test_a_bad_model_file(tmp_path, change, message):
    path = write(tmp_path, change(json.loads(VERSION_1.read_text())), "model.json")
    with pytest.raises(InputError, match=f"model.json: .*{message}"):
        Model.load(path)
