"""The scikit-learn estimators, and the pytest fixture."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from dsadmm import Classifier, Regressor
from tests.analysis.glms import draw
from tests.conftest import mostly_slow


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    mostly_slow(
        [
            Regressor(peers=1),
            Classifier(peers=1),
            Regressor(),
            Classifier(),
            Regressor("poisson"),
            Regressor("gamma"),
        ],
        1,
    ),
    ids=repr,
)
def test_scikit_learns_own_checks(estimator):
    checks = check_estimator(estimator, on_fail=None)
    assert len(checks) > 40
    assert not {c["check_name"]: c["exception"] for c in checks if c["status"] == "failed"}


def test_a_grid_search_over_a_pipeline_on_real_peers(dsadmm_peers):
    sample = draw("multinomial", 0)
    X, y = sample.X, np.array(list("wxyz"))[sample.y]
    pipeline = make_pipeline(StandardScaler(), Classifier(peers=dsadmm_peers))

    search = GridSearchCV(
        pipeline, {"classifier__l2": [100, 1 / 300]}, cv=2, scoring="neg_log_loss"
    ).fit(X, y)

    theirs = make_pipeline(StandardScaler(), LogisticRegression(tol=1e-10)).fit(X, y)
    np.testing.assert_allclose(search.predict_proba(X), theirs.predict_proba(X), atol=1e-5)
    record = search.best_estimator_[-1].result_.record
    assert [peer["address"] for peer in record["peers"]] == dsadmm_peers.addresses


def test_an_estimator_can_choose_its_regulariser():
    sample = draw("squared", 0)
    assert Regressor(cv=3).fit(sample.X, sample.y).lambda_ > 0


def test_the_fixture_costs_nothing_where_it_is_not_used(tmp_path):
    (tmp_path / "test_light.py").write_text(
        "import sys\n"
        "def test_light():\n"
        "    assert 'dsadmm.pytest_plugin' in sys.modules\n"
        "    assert not {'numpy', 'grpc', 'orchestrator'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, check=True)
