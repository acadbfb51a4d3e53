"""Columns whose value labels don't match their codes one to one."""

import numpy as np
import pyreadstat
import pytest

from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import load
from dsadmm.task import Task
from tests.data.files import dense, labelled_file, notice, read_sites

REGIONS = {1: "North", 2: "South", 3: "East"}
SCALE = [*range(11), *range(10, -1, -1)]


@pytest.fixture(params=[pyreadstat.write_dta, pyreadstat.write_sav])
def encoded(request, tmp_path):
    def encode(values, labels, **options):
        path = labelled_file(tmp_path, values, labels, request.param)
        shard, encoding = load(path, ReadOptions(**options), Task())
        return dense(shard.X), encoding

    return encode


def test_the_codes_for_no_answer_are_named_and_the_ends_of_the_scale_are_not(encoded):
    labels = {-2: "No answer", -1: "Don't know", 0: "Never", 10: "Always"}
    values = [-1, -2, -1, *SCALE]

    advice = notice(encoded(values, labels)[1], "partly-labelled")
    assert advice.endswith("use --missing x=-2 --missing x=-1")
    assert "Always" not in advice

    X, encoding = encoded(values, labels, missing=("x=-1", "x=-2"))
    assert X[:, 0].tolist() == [5, 5, 5, *SCALE]
    assert [n.code for n in encoding.notices if n.is_warning] == ["cells-filled"]


@pytest.mark.parametrize(
    ("code", "label"), [(-1, "weiß nicht"), (77, "keine Angabe"), (11, "Refused")]
)
def test_a_code_is_known_by_its_place_or_by_its_label(encoded, code, label):
    encoding = encoded([code, *SCALE], {0: "nie", 10: "immer", code: label})[1]
    warnings = [n for n in encoding.notices if n.is_warning]
    assert len(warnings) == 1
    assert warnings[0].endswith(f"use --missing x={code}")


def test_a_scale_with_labelled_ends_gets_no_warning(encoded):
    X, encoding = encoded([-2, -1, 0, 1, 2] * 3, {-2: "left", 2: "right"})
    assert X[:5, 0].tolist() == [-2, -1, 0, 1, 2]
    assert [n.code for n in encoding.notices] == ["labels-as-numbers"]


def test_a_count_that_is_mostly_a_labelled_zero_stays_a_number(encoded):
    assert encoded([0] * 40 + [1, 2], {0: "none"})[1].feature_names == ("x",)


def test_codes_that_share_a_label_are_categories_of_their_own(encoded):
    values, labels = [1, 2, 3, 4] * 3, {1: "North", 2: "South", 3: "Other", 4: "Other"}

    encoding = encoded(values, labels)[1]
    assert encoding.feature_names == ("x=North", "x=Other (3)", "x=Other (4)", "x=South")
    assert "'Other (3)', 'Other (4)'" in notice(encoding, "label-shared")

    merged = encoded(values, labels, recode="x:4=3")[1]
    assert merged.feature_names == ("x=North", "x=Other (3)", "x=South")
    assert not any(n.is_warning for n in merged.notices)


def test_a_stray_code_is_named_and_its_column_stays_categories(encoded):
    values = [1, 2, 3] * 5 + [7]

    encoding = encoded(values, REGIONS)[1]
    assert encoding.feature_names == ("x=East", "x=North", "x=South", "x=without label: 7")
    assert notice(encoding, "code-without-label").endswith("--missing x=7")

    for option in ({"missing": "x=7"}, {"recode": "x:7=1"}, {"recode": "x:7=North"}):
        assert encoded(values, REGIONS, **option)[1].feature_names == encoding.feature_names[:3]


def test_a_stray_code_at_one_site_does_not_set_it_against_the_others(tmp_path):
    files = [
        labelled_file(tmp_path, values, REGIONS).read_bytes()
        for values in ([1, 2, 3] * 4, [1, 2, 3] * 5 + [7])
    ]
    encoding = read_sites(tmp_path, files)[2]
    assert notice(encoding, "code-without-label").startswith("peer B: ")


@pytest.mark.parametrize("missing", ["x=9", "x=refused"])
def test_an_option_takes_a_label_or_its_code(encoded, missing):
    X, _ = encoded([1, 2, 9, 1], {1: "man", 2: "woman", 9: "Refused"}, missing=missing)
    np.testing.assert_allclose(X, [[1, 0], [0, 1], [2 / 3, 1 / 3], [1, 0]])


def test_a_code_is_not_confused_with_a_label_that_is_a_number(encoded):
    encoding = encoded([1, 2, 3], {1: "0", 2: "1", 3: "2"}, missing="x=1")[1]
    assert encoding.feature_names == ("x=0", "x=2")


def test_a_column_that_is_not_used_gets_no_notice(tmp_path):
    path = labelled_file(tmp_path, [-1, *SCALE], {-1: "Refused"})
    frame, meta = pyreadstat.read_sav(path)
    labels = meta.variable_value_labels
    pyreadstat.write_sav(frame.assign(z=frame["y"] % 3), path, variable_value_labels=labels)

    assert load(path, ReadOptions(target="y", ignore="x"), Task())[1].notices == ()
