import itertools
import json

import numpy as np
import pytest

from dsadmm.data import Encoding, ReadOptions
from dsadmm.data.sites.agreement import agree
from dsadmm.data.sites.summary import merge_summaries
from dsadmm.errors import InputError
from dsadmm.task import Task
from tests.data.files import open_sites, read, read_sites


def test_sites_encode_as_one_file_does(tmp_path):
    sites = [
        "age,city,chol,ill\n30,Rome,200,1\n40,Oslo,,0\n50,Rome,100,\n",
        "ILL;chol;City;age\n1,0;?;Bern;35,5\n+1;?;rome;44,5\n",
        "age,city,chol,ill,name\n60,,300,0,Ann\n",
        "age,city,chol,ill\n",
        "",
    ]
    whole = "age,city,chol,ill\n30,Rome,200,1\n40,Oslo,,0\n35.5,Bern,,1\n44.5,Rome,,1\n60,,300,0\n"
    X, y, encoding = read_sites(tmp_path, sites, classify=True, target="ill", ignore="name")
    expected_X, expected_y, expected = read(tmp_path, whole, classify=True)
    assert (X, y) == (expected_X, expected_y)
    assert (encoding.columns, encoding.labels) == (expected.columns, expected.labels)
    assert encoding.rows == 5
    assert {"peer D: no rows", "dropped 1 row with no target"} <= set(encoding.notices)
    assert Encoding.from_json(json.loads(json.dumps(encoding.to_json()))) == encoding


def test_libsvm_sites_with_one_class_and_different_widths(tmp_path):
    X, y, _ = read_sites(tmp_path, ["", "+1 1:5\n", "-1 3:7\n", "1.0 2:6\n"], classify=True)
    assert (X, y) == ([[5, 0, 0], [0, 0, 7], [0, 6, 0]], [1, -1, 1])


def test_index_zero_at_one_site_sets_the_base_for_all(tmp_path):
    X, _, encoding = read_sites(tmp_path, ["1 1:5\n", "2 0:7\n"])
    assert X == [[0, 5], [7, 0]]
    assert "line 1 at peer B has index 0" in encoding.notices[0]
    assert "only 1 of 2 peers" in encoding.notices[1]


def test_a_site_with_neither_of_the_named_classes(tmp_path):
    sites = ["x,y\n1,c\n", "x,y\n2,a\n2,a\n2,a\n3,c\n", "x,y\n4,b\n"]
    X, y, encoding = read_sites(tmp_path, sites, True, positive_label="a", negative_label="b")
    assert (X, y) == ([[2], [2], [2], [4]], [1, 1, 1, -1])
    assert "dropped 2 rows of other classes" in encoding.notices


def test_placeholders_alone_follow_the_other_sites(tmp_path):
    X, _, _ = read_sites(tmp_path, ["a,c,y\n-,none,1\n", "a,c,y\n4,some,2\n"])
    assert X == [[4, 1, 0], [4, 0, 1]]


def test_numbers_at_one_site_and_text_at_another(tmp_path):
    sites = ["grade,y\n1,1\n2.0,2\n", "grade,y\nlow,3\nlow,4\n"]
    with pytest.raises(InputError, match=r"'grade' holds numbers at peer A.*peer B.*--categorical"):
        read_sites(tmp_path, sites)
    names = read_sites(tmp_path, sites, categorical="grade")[2].feature_names
    assert names == ("grade=1", "grade=2", "grade=low")


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ("a,y\n1,2\n", {}, "peer B has no column 'b', which peer A"),
        ("a,b,c,y\n1,2,3,4\n", {}, "peer A has no column 'c', which peer B"),
        ("y,a,b\n1,2,3\n", {}, "'y' at peer A, but column 'b' at peer B.*--target"),
        ("a,b,z\n1,2,3\n", {"target": "y"}, "peer B: --target 'y'"),
        ("a,b,y\n1,2,3\n", {"ignore": "c"}, "--ignore 'c' is not"),
        ("a,b,y\n1%,2,3\n", {}, "'a' is in plain numbers at peer A, but in '%' at peer B"),
        ("1,2,3\n", {}, "peer A has a header and that of peer B has none"),
        ("3 1:1 2:2\n", {}, "peer B holds a LIBSVM file"),
    ],
)
def test_a_mismatch_names_the_peer_and_the_column(tmp_path, second, options, message):
    with pytest.raises(InputError, match=message):
        read_sites(tmp_path, ["a,b,y\n1,2,3\n", second], **options)


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (["1,2,3\n", "1,2\n"], "peer B has 2 columns, but peer A has 3"),
        (["1 1:1\n", "0 1:1 5000000:1\n"], "line 1 at peer B has index 5000000"),
        (["1 1:1\n-1 1:2\n", "0 1:1\n"], "'-1', '0', '1'"),
        (["", ""], "no rows"),
    ],
)
def test_other_disagreements(tmp_path, sites, message):
    with pytest.raises(InputError, match=message):
        read_sites(tmp_path, sites, classify=True)


def test_the_shape_of_the_tree_does_not_matter(tmp_path):
    contents = ["c,a,y\nu,1,no\n", "a,c,y\n2,v,No\n?,U,yes\n", "", "c,a,y\nw,4,yes\n"]
    summaries = [site.summary() for site in open_sites(tmp_path, contents, classify=True)]
    for a, b, c in itertools.permutations(summaries, 3):
        left = merge_summaries(merge_summaries(a, b), c)
        assert json.loads(left) == json.loads(merge_summaries(a, merge_summaries(b, c)))


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"format_version": 1}', "[" * 100_000], ids=len)
def test_a_malformed_summary_is_a_clear_error(text):
    with pytest.raises(InputError, match=r"malformed|versions"):
        agree(text, ReadOptions(), Task())[0]


def patients(header="name,weight,ward,ill\n"):
    weights = np.random.default_rng(0).uniform(50, 99, 40)
    return header + "".join(
        f"secret{n},{weight:.3f}777,{'AB'[n % 2]},{n % 2}\n" for n, weight in enumerate(weights)
    )


RARE_WARDS = patients() + "secretC,61,C,1\nsecretD,62,D,0\n"


@pytest.mark.parametrize("classify", [False, True])
@pytest.mark.parametrize(
    ("content", "options"),
    [
        (patients(), {}),
        (patients(), {"ignore": "name"}),
        (patients(), {"categorical": "name"}),
        (patients(), {"ignore": "name", "categorical": "weight"}),
        (patients(), {"target": "name"}),
        (patients(), {"target": "weight", "ignore": "name"}),
        (patients(), {"separator": "space"}),
        (RARE_WARDS, {"target": "ward", "positive_label": "C", "negative_label": "D"}),
        (RARE_WARDS, {"target": "ward", "missing": ("A", "B")}),
        (patients() + "secret,x777,A,1\n", {"ignore": "name"}),
        (patients(""), {"ignore": 1}),
        (patients(""), {"ignore": 1, "header": True}),
        (patients(""), {"target": "absent"}),
        ("secret,red,yes\n", {}),
        ("1 1:1\n0 1:secret\n", {}),
    ],
    ids=lambda value: str(len(value)) if isinstance(value, str) else str(value),
)
def test_neither_a_summary_nor_an_error_holds_a_cell(tmp_path, content, options, classify):
    try:
        sent = open_sites(tmp_path, [content], classify, **options)[0].summary()
    except InputError as error:
        sent = str(error)
    weights = [line.split(",")[1] for line in patients("").splitlines()]
    assert not any(private in sent for private in ["secret", "x777", str(tmp_path), *weights])


def test_a_site_still_names_the_line_and_the_column(tmp_path):
    with pytest.raises(InputError, match="peer A: line 4, column 'a': a value is not a number"):
        open_sites(tmp_path, ["a,y\n1,1\n2,2\n3x,3\n"])
