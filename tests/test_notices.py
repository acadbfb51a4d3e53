"""Every notice and error has a code, which the reference lists and which survives its journeys."""

import ast
import functools
import json
import pickle
import re
import warnings

import numpy as np
import pytest

import dsadmm
from dsadmm import DataWarning, InputError, fit
from dsadmm.analysis.scores import Scores
from dsadmm.data import Encoding, ReadOptions
from dsadmm.data.readers.contents import Places, Table
from dsadmm.data.sites.agreement import agree
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.data.sites.summary import merge_summaries
from dsadmm.job.outcome import Outcome, Status
from dsadmm.notices import Notice, notice_entries, read_notices
from dsadmm.task import Task
from dsadmm.wire.documents import decode_outcome, encode_outcome, outcome_from_wire, outcome_to_wire
from tests.conftest import ROOT
from tests.data.files import open_sites, write
from tests.processes import in_process

PAGE = (ROOT / "docs/reference/notices.md").read_text()
NOTICES = (Notice.info("a", "one"), Notice.warning("b", "two"))
X = np.random.default_rng(0).standard_normal((60, 3))
Y = X @ [1.0, 2.0, 3.0] + np.random.default_rng(1).standard_normal(60)


def source_nodes():
    for package in ("dsadmm", "orchestrator", "peer"):
        for path in (ROOT / package).rglob("*.py"):
            if path != ROOT / "dsadmm/notices.py":
                yield from ast.walk(ast.parse(path.read_text()))


def codes_in_the_source():
    found = set()
    for node in source_nodes():
        if isinstance(node, ast.Call):
            called = ast.unparse(node.func)
            if called in ("Notice.info", "Notice.warning"):
                found.add((ast.literal_eval(node.args[0]), called.removeprefix("Notice.")))
        if isinstance(node, ast.ClassDef):
            for line in node.body:
                if isinstance(line, ast.Assign) and ast.unparse(line.targets[0]) == "code":
                    found.add((ast.literal_eval(line.value), "error"))
    return found


def warned(call, *arguments, **options):
    """What the call returns, and its DataWarnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call(*arguments, **options)
    return result, [each for each in caught if each.category is DataWarning]


def test_the_page_and_the_source_have_the_same_codes_and_severities():
    rows = re.findall(r"^\| (`.*`) \| (info|warning|error) \|", PAGE, re.MULTILINE)
    listed = [(code, kind) for codes, kind in rows for code in re.findall("`(.*?)`", codes)]

    assert set(listed) == codes_in_the_source()
    assert len(listed) == len(dict(listed))


def test_the_pages_example_runs():
    exec(re.search("```python\n(.*?)```", PAGE, re.DOTALL).group(1), {})


def test_no_bare_text_is_added_to_a_list_of_notices():
    for node in source_nodes():
        if isinstance(node, ast.Call) and re.search(r"notices\.append$", ast.unparse(node.func)):
            assert not isinstance(node.args[0], ast.Constant | ast.JoinedStr), ast.unparse(node)


@pytest.mark.parametrize(
    ("target", "options", "codes"),
    [
        (Y, {}, []),
        (Y, {"max_rounds": 12, "tol": 0}, ["round-limit"]),
        (Y, {"l1": 0, "metric": "diagonal"}, ["not-certified"]),
        (X[:, 0] > 0, {"loss": "logistic", "l2": 0}, ["no-finite-optimum"]),
        (Y, {"missing": "-999"}, ["option-unmatched"]),
        (Y, {"site_intercepts": True}, ["sites-are-shards"]),
        (Y, {"weights": np.r_[0.0, np.ones(59)]}, []),
        (Y, {"cv": 3}, []),
    ],
)
def test_fit_warns_of_exactly_the_records_warnings(target, options, codes):
    result, caught = warned(fit, X, target, peers=2, **options)
    entries = result.record["diagnostics"]

    assert [each.message.code for each in caught] == codes
    assert [entry["code"] for entry in entries if entry["severity"] == "warning"] == codes
    assert all(each.filename == __file__ for each in caught)
    texts = [*result.record["data"]["notices"], *result.record["notices"]]
    assert [entry["text"] for entry in entries] == texts
    assert "uncoded" not in [entry["code"] for entry in entries]


def test_an_estimator_warns_as_fit_does():
    _, caught = warned(dsadmm.Classifier(l2=0.0, peers=2).fit, X, X[:, 0] > 0)
    assert "no-finite-optimum" in [each.message.code for each in caught]


def test_predict_warns_of_what_the_command_line_warns_of(tmp_path):
    model = fit(X, Y, peers=1).model
    model.save(tmp_path / "model.json")
    path = write(tmp_path, "# a comment\n1,2,3\n4,,6\n7,8,9\n")

    _, caught = warned(model.predict, path)
    shown = re.findall("^warning: (.*)", in_process("predict", tmp_path, path), re.MULTILINE)

    assert shown == [str(each.message) for each in caught]
    assert len(shown) == 3 and "cells-filled" in [each.message.code for each in caught]


def test_an_outcome_keeps_its_codes_and_one_without_them_opens():
    outcome = Outcome(Status.CONVERGED, notices=NOTICES)
    assert notice_entries(decode_outcome(encode_outcome(outcome)).notices) == [
        {"code": "a", "severity": "info", "text": "one"},
        {"code": "b", "severity": "warning", "text": "two"},
    ]

    earlier = outcome_to_wire(outcome)
    earlier.ClearField("diagnostics")
    notices = outcome_from_wire(earlier).notices
    assert notices == ("one", "two")
    assert {(notice.code, notice.is_warning) for notice in notices} == {("uncoded", True)}


def test_an_encoding_keeps_its_codes_and_one_without_them_is_left_as_it_was():
    values = json.loads(json.dumps(Encoding("arrays", 1, 1, notices=NOTICES).to_json()))
    assert values["format_version"] == 1 and values["notices"] == ["one", "two"]
    assert notice_entries(Encoding.from_json(values).notices) == notice_entries(NOTICES)

    with pytest.raises(InputError, match="damaged"):
        Encoding.from_json(values | {"diagnostics": [{"code": 3}]})
    del values["diagnostics"]
    assert Encoding.from_json(values).to_json() == values


def test_a_severity_from_a_later_release_is_a_warning():
    (notice,) = read_notices({"diagnostics": [{"code": "c", "severity": "grave", "text": "t"}]})
    assert notice.is_warning


def test_notices_and_warnings_can_be_pickled():
    assert notice_entries(pickle.loads(pickle.dumps(NOTICES))) == notice_entries(NOTICES)
    warning = pickle.loads(pickle.dumps(DataWarning("two", "b")))
    assert (str(warning), warning.code) == ("two", "b")


def test_a_sites_scores_get_their_notices_code_back():
    sent = Scores(5, 5.0, {"concordant": 1.0}, [[[0.0, 2.0]], [[1.0, 3.0]]], ["any words"])
    assert [notice.code for notice in Scores.from_text(sent.to_text()).notices] == [
        "accuracy-withheld"
    ]


def test_many_small_notices_do_not_push_out_a_warning(tmp_path):
    def messy(site):
        rows = "".join(f"{i},{(i * 7 + site) % 11}.5,{i % 3},\n" for i in range(12))
        return f"A title\n\n,x,y,\n{rows}# a comment\n,x,y,\n12,1.25,2,\n,,,\nSource: none\n"

    sites = open_sites(tmp_path, [*map(messy, range(7)), ""])
    *others, empty = (site.summary() for site in sites)
    total = functools.reduce(merge_summaries, [*others, *others, empty])
    notices = agree(total, ReadOptions(), Task())[0].notices

    assert {"more-notices", "no-rows"} <= {notice.code for notice in notices}


def test_a_policy_withholds_a_notice_by_its_code_and_not_by_its_letters():
    notices = (
        Notice.warning("possible-total", "line 2 may be a total"),
        Notice.warning("partly-labelled", "only some values of column 'a' have labels"),
    )
    table = Table(["a", "x", "y"], [np.zeros(2)] * 3, Places.of_rows(2), notices=notices)

    kept, withheld = Restrictions(columns=("x",)).apply(table, ReadOptions())[0].notices

    assert kept == notices[0]
    assert "'a'" not in withheld and (withheld.code, withheld.is_warning) == (notices[1].code, True)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"l1": -1}, "bad-input"),
        ({"loss": "hinge", "algorithm": "prox-mudag"}, "unsuitable-method"),
        ({"algorithm": "nids", "step": 1e9}, "job-failed"),
    ],
)
def test_an_error_has_the_code_of_its_class(options, code):
    with pytest.raises(dsadmm.DsadmmError) as caught:
        fit(X, np.sign(Y), peers=2, **options)
    assert (caught.value.code, caught.value.severity) == (code, "error")
