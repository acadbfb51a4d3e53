"""docs/guides/hospitals.md, word for word but for the download and the ports."""

import json

import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from dsadmm import Model
from dsadmm.data.encoding.matching import feature_columns
from tests.conftest import ROOT
from tests.guides import commands, free_ports, output_of, shown_lines
from tests.processes import results

PAGE = "guides/hospitals.md"
SITES = ("cleveland", "hungarian", "switzerland", "va")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")
def test_the_page_runs_and_prints_what_it_shows(shared_data, tmp_path):
    (tmp_path / "heart-sites").symlink_to(shared_data / "heart-sites")
    script = commands(PAGE).replace("7071", str(free_ports(4)))

    output = output_of(f"trap 'kill $pids || true' EXIT\n{script}", tmp_path)

    shown = shown_lines(PAGE)
    assert len(shown) > 15
    assert [line for line in shown if line not in output] == []
    assert all(results(tmp_path / out)[0]["certified"] for out in ("heart", "lasso"))
    model, rows = (
        Model.load(tmp_path / "lasso"),
        pd.concat(pd.read_csv(tmp_path / f"{s}.csv", na_values="?") for s in SITES),
    )
    rows = rows.dropna(subset=feature_columns(model.encoding))
    auc = json.loads((tmp_path / "lasso/evaluation.json").read_text())["overall"]["auc"]
    assert auc == pytest.approx(
        roc_auc_score(rows.disease > 0, model.probabilities(rows)), abs=1e-3
    )
    assert f"AUC of about {auc:.2f}" in (ROOT / "docs" / PAGE).read_text()
