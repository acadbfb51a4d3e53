import json

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import load
from dsadmm.errors import InputError
from dsadmm.task import Target, Task
from tests.data.files import read

CLEAN = "1 1:0.5 3:-2\n-1\n1 2:10\n"
ROWS = [[0.5, 0, -2], [0, 0, 0], [0, 10, 0]]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace("\n", "  \n\n "),
        "\ufeff" + CLEAN,
        CLEAN.encode("utf-16"),
        "# a, b; c\n1 1:0.5 3:-2 # 4:1\n-1 #\n1 2:10\n",
        "1 qid:1 1:0.5 3:-2\n-1 qid:1\n1 qid:2 2:10\n",
        "+1 3:-2 1:.5\n-1.0\n1e0 02:1E1\n",
    ],
)
def test_spellings_of_one_file(tmp_path, content):
    X, y, encoding = read(tmp_path, content, classify=True)
    assert (X, y, encoding.index_base) == (ROWS, [1, -1, 1], 1)


def test_index_zero_sets_the_base(tmp_path):
    X, _, encoding = read(tmp_path, "1 0:0.5 2:-2\n-1\n1 1:10\n")
    assert (X, encoding.index_base, encoding.feature_names) == (ROWS, 0, ("0", "1", "2"))


def test_options_set_the_base_and_the_width(tmp_path):
    X, _, _ = read(tmp_path, "1 1:2\n", index_base=0, features=3)
    assert X == [[0, 2, 0]]


def test_labels_may_be_words(tmp_path):
    assert read(tmp_path, "spam 1:1\nham 2:1\n", classify=True)[1] == [1, -1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 2:1 5:1 2:3", "repeated index"),
        ("1,2 1:1", "multi-label"),
        ("1, 2 1:1", "multi-label"),
        ("1:1 2:1", "no label"),
        ("1 1:nan", "NaN"),
        ("1 1:1e999", "infinite"),
        ("nan 1:1", "NaN"),
        ("one 1:1", "not a number"),
        ("1 1:1_0", "number"),
        ("1 1:0,5", "decimal point"),
        ("1 1:", "index:value"),
        ("1 1:2:3", "index:value"),
        ("1 1:2 7", "index:value"),
        ("1 1 : 2", "index:value"),
        ("1 -1:2", "whole number"),
        ("1 1.5:2", "whole number"),
        ("1 4000000000:1", "limit"),
        (f"1 {'9' * 5000}:1", "limit"),
        ("1 9000000:1", "--features 9000000"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_line_is_named(tmp_path, line, message):
    with pytest.raises(InputError, match=rf"line 5\b.*{message}"):
        read(tmp_path, f"{CLEAN}\n{line}\n{CLEAN}")


def test_lines_are_counted_across_blocks(tmp_path):
    with pytest.raises(InputError, match="line 60001:"):
        read(tmp_path, CLEAN * 20_000 + "1 1:x\n")


def test_a_lone_huge_index_is_refused_in_a_large_file_too(tmp_path):
    with pytest.raises(InputError, match="line 60001 has index 900000"):
        read(tmp_path, CLEAN * 20_000 + "1 900000:1\n")


def test_a_confirmed_wide_model_has_a_small_encoding(tmp_path):
    (tmp_path / "wide").write_text("1 1:1 1000000:1\n")
    shard, encoding = load(tmp_path / "wide", ReadOptions(features=1_000_000), Task())
    assert shard.X.shape == (1, 1_000_000)
    assert len(json.dumps(encoding.to_json())) < 1000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"index_base": 1}, "line 1 has index 0"),
        ({"features": 2}, "beyond --features"),
        ({"target": "1"}, "--target is for tables"),
    ],
)
def test_options_that_contradict_the_file(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "1 0:1 4:1\n", **options)


@pytest.mark.parametrize("seed", range(20))
def test_round_trip(tmp_path, seed):
    rng = np.random.default_rng(seed)
    X = sparse.random_array(
        (rng.integers(1, 60), rng.integers(1, 400)), density=0.1, random_state=rng
    )
    X = X.toarray() * 10.0 ** rng.integers(-20, 20, X.shape) * rng.choice([-1, 1], X.shape)
    X = np.round(X) if seed % 3 == 0 else X
    X[0, 0] = X[-1, -1] = 1
    y = rng.normal(size=len(X))
    dump_svmlight_file(X, y, str(tmp_path / "data"), zero_based=bool(seed % 2))
    shard, _ = load(tmp_path / "data", ReadOptions(), Task())
    np.testing.assert_allclose(shard.X.toarray(), X, rtol=1e-15)
    np.testing.assert_allclose(shard.y, y, rtol=1e-15)


@pytest.mark.parametrize(
    "name",
    ["svmlight/svmlight_classification.txt", "a9a", "cpusmall", "w1a", "news20_classes_1_2"],
)
def test_reads_as_scikit_learn_does(shared_data, name):
    shard, _ = load(shared_data / name, ReadOptions(), Task())
    X, y = load_svmlight_file(shared_data / name)
    assert shard.X.shape == X.shape
    assert (shard.X != X).nnz == 0
    assert (shard.y == y).all()


def test_the_unsorted_test_file_is_accepted(shared_data):
    shard, _ = load(shared_data / "svmlight/svmlight_invalid_order.txt", ReadOptions(), Task())
    assert (shard.X.indices.tolist(), shard.X.data.tolist()) == ([1, 4, 14], [-5.2, 2.5, 1.5])


@pytest.mark.parametrize("classify", [False, True])
@pytest.mark.parametrize(
    ("name", "message"),
    [("invalid", "line 1: 'python' is not a number"), ("multilabel", "line 2: .*multi-label")],
)
def test_the_bad_test_files_are_refused(shared_data, name, message, classify):
    with pytest.raises(InputError, match=message):
        load(shared_data / f"svmlight/svmlight_{name}.txt", ReadOptions(), Task(Target(classify)))
