"""A family is one object: no other source tests a loss's name or class."""

import ast
import json
import re

import numpy as np
import pandas as pd
import pytest

from dsadmm import Classifier, InputError, Model, Regressor, fit
from dsadmm.losses import LOSSES, DataFit, KinkedLoss, Loss
from dsadmm.settings import Settings
from tests.conftest import ROOT
from tests.guides import extending_examples
from tests.processes import in_process

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")

CLASSES = {family.__name__ for family in (*LOSSES.values(), DataFit, Loss, KinkedLoss)}
# "quantile" is a setting's name too, so it is an offence only where it is compared.
ONLY_LOSSES = LOSSES.keys() - vars(Settings()).keys()


def is_default(node, parent):
    """Whether a name is only a default, as in `loss: str = "squared"` or `loss or "squared"`."""
    if isinstance(parent, ast.BoolOp):
        return isinstance(parent.op, ast.Or) and node is parent.values[-1]
    return isinstance(parent, ast.AnnAssign)


def offences(source):
    """The lines that spell a loss's name other than as a default, or that test its class."""
    lines = set()
    for parent in ast.walk(ast.parse(source)):
        for child in ast.iter_child_nodes(parent):
            is_name = isinstance(child, ast.Constant) and child.value in ONLY_LOSSES
            if is_name and not is_default(child, parent):
                lines.add(child.lineno)
        called = getattr(parent.func, "id", None) if isinstance(parent, ast.Call) else None
        is_test = isinstance(parent, ast.Compare | ast.MatchValue | ast.MatchClass)
        if is_test or called in ("isinstance", "issubclass"):
            for node in ast.walk(parent):
                word = getattr(node, "id", None) or getattr(node, "attr", None)
                if word in CLASSES or (isinstance(node, ast.Constant) and node.value in LOSSES):
                    lines.add(node.lineno)
    return sorted(lines)


def offences_in_template(source):
    names = "|".join(map(re.escape, LOSSES))
    pattern = re.compile(rf"""["']({names})["']""")
    return [number for number, line in enumerate(source.splitlines(), 1) if pattern.search(line)]


def test_no_source_outside_the_losses_tests_a_losss_name_or_class():
    found, read = [], 0
    for folder in ("dsadmm", "peer", "orchestrator"):
        for pattern, search in (("*.py", offences), ("*.html", offences_in_template)):
            for path in (ROOT / folder).rglob(pattern):
                name = path.relative_to(ROOT).as_posix()
                if name.startswith("dsadmm/losses/"):
                    continue
                found += [f"{name}:{line}" for line in search(path.read_text(encoding="utf-8"))]
                read += 1
    assert read > 100
    assert not found, "ask the family instead: see docs/internals/extending.md"


@pytest.mark.parametrize(
    "source",
    [
        'model.loss == "cox"',
        'settings.loss != "quantile"',
        'WITH_LOG_LINK = ("poisson", "cox")',
        'RATIOS = {"logistic": "odds ratio"}',
        'match loss.name:\n case "quantile": pass',
        "match loss:\n case Poisson(): pass",
        "isinstance(loss, KinkedLoss)",
        "issubclass(family, (losses.Loss, int))",
        "type(loss) is Squared",
        "settings.loss == Cox.name",
    ],
)
def test_the_search_finds_each_way_of_testing_a_loss(source):
    assert offences(source)


def test_the_search_reads_templates():
    assert offences_in_template('<p>\n{% if model.loss == "cox" %}') == [2]


@pytest.fixture
def costs(monkeypatch):
    """Rows for the page's loss with a log link, and least squares' fit to their logarithms."""
    monkeypatch.setitem(LOSSES, "log-squared", extending_examples()["LogSquared"])
    rng = np.random.default_rng(0)
    A, days = np.c_[rng.standard_normal((90, 2)), np.ones(90)], rng.uniform(1, 9, 90)
    y = days * np.exp(A @ [0.5, -1.0, 6.0] + 0.3 * rng.standard_normal(90))
    expected = days * np.exp(A @ np.linalg.lstsq(A, np.log(y / days))[0])
    return pd.DataFrame({"a": A[:, 0], "b": A[:, 1], "days": days, "y": y}), expected


def test_a_new_loss_with_a_log_link_predicts_and_is_scored_on_the_targets_scale(costs, tmp_path):
    frame, expected = costs
    frame.to_csv(data := tmp_path / "data.csv", index=False)

    result = fit(frame, "y", loss="log-squared", exposure="days", l2=0.0, peers=3)
    result.save(tmp_path)
    in_process("predict", tmp_path, data, "--out", tmp_path / "new.csv")
    in_process("evaluate", tmp_path, data, "--out", tmp_path)

    np.testing.assert_allclose(Model.load(tmp_path).predict(frame), expected, rtol=1e-3)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "new.csv").prediction, expected, rtol=1e-3)
    error = pytest.approx(np.abs(expected - frame.y).mean(), rel=1e-3)
    assert json.loads((tmp_path / "evaluation.json").read_text())["overall"]["mae"] == error
    assert result.record["in_sample"] == {"mae": error}
    X, rates = frame[["a", "b"]], frame.y / frame.days
    regressor = Regressor("log-squared", l2=0.0).fit(X, rates)
    np.testing.assert_allclose(regressor.predict(X), expected / frame.days, rtol=1e-3)


def test_a_model_with_a_link_is_refused_where_its_family_is_unknown(costs, monkeypatch, tmp_path):
    fit(costs[0], "y", loss="log-squared", peers=1).save(tmp_path)
    monkeypatch.delitem(LOSSES, "log-squared")
    with pytest.raises(InputError, match="does not know its loss, 'log-squared'"):
        Model.load(tmp_path)


def test_a_model_with_no_link_predicts_where_its_family_is_unknown(monkeypatch, tmp_path):
    monkeypatch.setitem(LOSSES, "squared-hinge", extending_examples()["SquaredHinge"])
    X, y = np.arange(8.0)[:, None], np.arange(8) > 3
    Classifier("squared-hinge", peers=1).fit(X, y).result_.save(tmp_path)
    monkeypatch.delitem(LOSSES, "squared-hinge")

    assert json.loads((tmp_path / "model.json").read_text())["format_version"] == 1
    np.testing.assert_array_equal(Model.load(tmp_path).predict(X), y)


def test_a_new_value_inherits_no_claim_about_the_old_one():
    class Halved(LOSSES["squared"]):
        def value(self, p, y):
            return super().value(p, y) / 2

    assert not (Halved.is_quadratic or Halved.has_conjugate or Halved.has_likelihood)
    assert Halved.has_row_terms
    assert [name for name, family in LOSSES.items() if family.is_quadratic] == ["squared"]
    assert all(family.has_row_terms == issubclass(family, Loss) for family in LOSSES.values())
