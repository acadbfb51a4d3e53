"""Weights, clusters and trials on real peers with their own files, against the pooled fit."""

import json

import numpy as np
import pytest

from dsadmm import fit
from tests.analysis.clinic import clinic, figures, fit_clinic
from tests.processes import Peers, in_process

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")

GROUPED = {"loss": "logistic", "target": "share", "trials": "size"}


@pytest.fixture(scope="module")
def pooled():
    """Each ward is a site. The first alone has whole weights, and shares of only 0 and 1."""
    frame = clinic()
    is_first = frame.ward == 0
    shares = np.where(is_first, frame.sick, frame.cases / frame["size"])
    return frame.assign(w=np.where(is_first, frame.copies, frame.w), share=shares)


@pytest.fixture(scope="module")
def sites(pooled, tmp_path_factory):
    """Every site numbers its patients from 0, and a fourth has no rows."""
    folder = tmp_path_factory.mktemp("wards")
    for ward in range(4):
        rows = pooled[pooled.ward == ward]
        rows.assign(patient=rows.patient % 5).to_csv(folder / f"{ward}.csv", index=False)
    with Peers(folder, 4, lambda i: ("--data", folder / f"{i}.csv")) as peers:
        yield peers


@pytest.mark.parametrize(
    "options",
    [
        {"loss": "cox", "target": "time", "event": "died", "strata": "ward", "cluster": "patient"},
        {"loss": "squared", "target": "amount"},
        GROUPED,
        GROUPED | {"cluster": "patient"},
    ],
    ids=str,
)
def test_the_sites_give_the_errors_of_their_pooled_rows(pooled, sites, options):
    options = {"columns": "x,arm", "weights": "w", "inference": "robust", **options}
    expected = fit_clinic(frame=pooled, **options)

    result = fit(peers=[peer.address for peer in sites], **options)

    assert result.record["chosen"]["weight_kind"] == "sampling"
    assert figures(result) == pytest.approx(figures(expected), rel=1e-4)
    for key in ("clusters", "deviance", "log_likelihood"):
        assert result.record["inference"][key] == pytest.approx(expected.record["inference"][key])


def test_the_sites_score_a_model_of_grouped_rows(pooled, sites, tmp_path):
    result = fit_clinic(frame=pooled, cluster="patient", inference="robust", **GROUPED)
    result.save(tmp_path)
    flags = [word for peer in sites[:3] for word in ("--peer", peer.address)]

    in_process("evaluate", tmp_path, *flags, "--out", tmp_path)

    overall = json.loads((tmp_path / "evaluation.json").read_text())["overall"]
    assert overall["rows"] == 60
    assert overall["log_loss"] == pytest.approx(result.record["in_sample"]["log_loss"])
