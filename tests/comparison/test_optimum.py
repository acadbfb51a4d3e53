import numpy as np
import pytest

from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import load
from dsadmm.linalg.arrays import Shard
from dsadmm.losses import loss_for
from dsadmm.settings import Settings
from dsadmm.task import Task
from dsadmm_orchestrator.compare import optimum
from tests.baselines.network import make_rows

CASES = ["a9a-lasso", "a1a-svm", "w1a-svm", "cpusmall-lasso", "colon-logistic-l1"]
CASES += ["wine-elastic-net", "wine-huber", "wine-quantile", "heart-logistic-l1"]


@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_the_reference_solvers(name, shared_data, reference):
    case = dict(reference["cases"][name])
    path, expected = shared_data / case.pop("data"), case.pop("optimum")
    settings = Settings(**{key: value for key, value in case.items() if value != "1/m"})
    rows, _ = load(path, ReadOptions(), Task(loss_for(settings).target))
    found = optimum.minimise(rows, settings)
    assert found.objective == pytest.approx(expected, rel=2e-10)
    assert found.error < 1e-10 * expected


@pytest.mark.parametrize("weight", [0.1, 10.0])
def test_the_unsquared_norm_has_a_closed_form_on_orthogonal_columns(weight):
    y = np.array([3.0, -4.0, 1.0, 2.0])
    rows, norm = Shard(2 * np.eye(4), y), np.linalg.norm(y) / 2
    kept = max(norm - weight, 0)
    found = optimum.minimise(rows, Settings(l2_norm=weight, intercept=False))
    assert found.objective == pytest.approx((norm - kept) ** 2 / 2 + weight * kept, rel=1e-10)


@pytest.mark.parametrize("settings", [Settings(loss="hinge"), Settings(loss="logistic", l1=0.01)])
def test_data_too_large_to_factor_gets_the_same_answer(settings, monkeypatch):
    rows = make_rows(settings, 80, 30)
    expected = optimum.minimise(rows, settings).objective
    monkeypatch.setattr(optimum, "_MOST_FACTORED", 0)
    assert optimum.minimise(rows, settings).objective == pytest.approx(expected, rel=1e-9)
