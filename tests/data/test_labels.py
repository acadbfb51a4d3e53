import pytest

from dsadmm import fit
from dsadmm.data.encoding.schema import Labels
from dsadmm.errors import InputError
from tests.data.files import read


def classes(folder, labels, **options):
    content = "x,y\n" + "".join(f"{n}.5,{label}\n" for n, label in enumerate(labels.split()))
    _, y, encoding = read(folder, content, classify=True, **options)
    return y, encoding.labels


@pytest.mark.parametrize(
    ("labels", "negative", "positive"),
    [
        ("-1 +1 -1", "-1", "+1"),
        ("0 1 0.0", "0", "1"),
        ("1 2 +1", "1", "2"),
        ("9 10 9", "9", "10"),
        ("B M B", "B", "M"),
        ("no Yes NO", "NO", "Yes"),
        ("FALSE TRUE FALSE", "FALSE", "TRUE"),
        ("none some none", "none", "some"),
    ],
)
def test_the_greater_label_is_positive(tmp_path, labels, negative, positive):
    assert classes(tmp_path, labels) == ([-1, 1, -1], Labels(negative, positive))


@pytest.mark.parametrize(
    ("labels", "options", "y", "expected"),
    [
        ("0 1 2", {"negative_label": "0.0"}, [-1, 1, 1], Labels("0", "not 0", 1)),
        ("a b c", {"positive_label": "b"}, [-1, 1, -1], Labels("not b", "b", -1)),
        ("a b a", {"positive_label": "a"}, [1, -1, 1], Labels("b", "a", -1)),
        ("a b c", {"positive_label": "a", "negative_label": "c"}, [1, -1], Labels("c", "a")),
    ],
)
def test_named_labels(tmp_path, labels, options, y, expected):
    assert classes(tmp_path, labels, **options) == (y, expected)


def test_one_of_very_many_classes_against_the_rest(tmp_path):
    y, _ = classes(tmp_path, " ".join(map(str, range(50))), positive_label=49)
    assert y == [-1] * 49 + [1]


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ("a b c", {}, "'a', 'b', 'c'.*--positive-label or --negative-label"),
        ("1 1.0 +1", {}, "only one class"),
        ("a b a", {"positive_label": "z"}, "'z' is not in.*'a', 'b'"),
        ("0 1 0", {"positive_label": "1", "negative_label": "1.0"}, "the same label"),
        ("0 1 O 1", {"negative_label": "0"}, "line 4.*'O' is not a number"),
    ],
)
def test_refusals(tmp_path, labels, options, message):
    with pytest.raises(InputError, match=message):
        classes(tmp_path, labels, **options)


@pytest.mark.parametrize("low", [2**53, 10**18 - 1, -(2**60) - 1])
def test_labels_that_a_float_would_run_together(tmp_path, low):
    found = classes(tmp_path, f"{low} {low + 1} {low}.0")
    assert found == ([-1, 1, -1], Labels(str(low), str(low + 1)))
    model = fit([[0.0], [1.0]], [low, low + 1], loss="logistic", l2=0.1, peers=1).model
    assert model.predict([[-5.0], [5.0]]).tolist() == [str(low), str(low + 1)]
