"""The two promises, against each release as git has it: its files open, and its programs work."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dsadmm import Model
from tests.conftest import ROOT, skip_outside_ci
from tests.delay_line import DelayLines
from tests.processes import Peers, dsadmm, results, wait_until
from tests.protocol.problems import optimum


def checked_out(commit, folder):
    """The environment in which today's two commands, and Python, run that commit's code."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        skip_outside_ci(f"this checkout's history lacks commit {commit}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    # These releases had the commands' code under other names.
    for package, module in (("peer", "main"), ("orchestrator", "cli")):
        bridge = folder / f"dsadmm_{package}"
        bridge.mkdir()
        (bridge / "__init__.py").touch()
        (bridge / f"{module}.py").write_text(f"from {package}.{module} import main")
    return os.environ | {"PYTHONPATH": str(folder)}


@pytest.fixture(scope="session")
def releases(tmp_path_factory):
    """The environment of each release, by its version."""
    commits = {"0.1.0": "8ed1993", "0.2.0": "4a2076b"}
    return {
        version: checked_out(commit, tmp_path_factory.mktemp("release"))
        for version, commit in commits.items()
    }


@pytest.fixture(params=["0.1.0", "0.2.0"])
def version(request):
    return request.param


@pytest.fixture
def release(releases, version):
    return releases[version]


def test_its_files_open_and_its_unfinished_job_is_finished(release, version, table, tmp_path):
    path, X, y = table
    peers = Peers(tmp_path, 3)
    try:
        for peer in peers:
            peer.spawn(env=release)
        assert {peer.ready().status().version for peer in peers} == {version}
        dsadmm("submit", path, *peers.flags, "--out", tmp_path / "old", env=release)
        with DelayLines([peer.address for peer in peers], 0.2) as lines:
            slowly = ["--no-jumps"] if version != "0.1.0" else []
            dsadmm("submit", path, *lines.flags, "--l2", 0.1, *slowly, "--detach", env=release)
            wait_until(lambda: peers[0].status().rounds >= 8, "the job is under way")
            peers.stop()
            lines.delay = 0
            peers.start()
            dsadmm("result", *peers.flags, "--wait", "--out", tmp_path / "finished")
        old_run, old_model = results(tmp_path / "old")
        dsadmm("result", *peers.flags, "--job", old_run["job"], "--out", tmp_path / "stored")
        assert "dropped" not in peers[0].log() and "at round 0" not in peers[0].log()
    finally:
        peers.stop()

    finished, (stored_run, stored_model) = (
        results(tmp_path / "finished")[0],
        results(tmp_path / "stored"),
    )
    assert (finished["certified"], finished["epochs"]) == (True, 2)
    assert finished["objective"] == pytest.approx(optimum(X, y, l2=0.1), rel=1e-6)
    assert stored_model == old_model
    for key in old_run.keys() - {"dsadmm_version", "settings"}:
        assert stored_run[key] == old_run[key]
    expected = X @ old_model["coef"] + old_model["intercept"]
    np.testing.assert_allclose(Model.load(tmp_path / "old").predict(X), expected)
    dsadmm("report", tmp_path / "old")


def test_its_command_line_works_with_todays_peers(release, version, peers, table, tmp_path):
    path, X, y = table
    assert version in dsadmm("--version", env=release).stdout
    dsadmm("submit", path, *peers.flags, "--out", tmp_path / "old", env=release)
    dsadmm("result", *peers.flags[:2], "--out", tmp_path / "new")

    run, model = results(tmp_path / "old")
    assert run["objective"] == pytest.approx(optimum(X, y, l1=1 / len(y)), rel=1e-6)
    assert model == results(tmp_path / "new")[1]
    shown = json.loads(dsadmm("status", "--json", *peers.flags[:2], env=release).stdout)
    assert {entry["state"] for entry in shown} == {"converged"}


@pytest.mark.slow
def test_its_peers_take_todays_jobs_and_a_mixed_job_is_refused_by_name(
    release, version, table, tmp_path
):
    peers = Peers(tmp_path, 3)
    try:
        for peer in peers:
            peer.spawn(env=os.environ if peer is peers[2] else release)
        old = [word for peer in peers[:2] for word in ("--peer", peer.ready().address)]
        peers[2].ready()
        dsadmm("submit", table[0], *old, "--out", tmp_path)
        newer = ["--algorithm", "newton"]
        unknown = dsadmm("submit", table[0], *old, *newer, cwd=tmp_path, expect=2).stderr
        mixed = dsadmm("submit", table[0], *peers.flags, cwd=tmp_path, expect=1).stderr
        assert peers[2].status().state == "idle"
    finally:
        peers.stop()
    assert "site-0" in unknown and "newton" in unknown
    assert f"{version} at site-0, site-1" in mixed and "at site-2" in mixed


def then_and_now(releases, table, folder, *options):
    """Return the results of one job in the second release, and in today's code."""
    job = ("run", table[0], "--backend", "simulated", "--topology", "ring", *options)
    dsadmm(*job, "--out", folder / "old", env=releases["0.2.0"])
    dsadmm(*job, "--out", folder / "new")
    return results(folder / "old"), results(folder / "new")


def test_ds_admm_finds_the_second_releases_optimum_sooner(releases, table, tmp_path):
    (old_run, _), (run, _) = then_and_now(releases, table, tmp_path, "--no-jumps")

    assert run["certified"] and run["chosen"]["algorithm"] == "ds-admm"
    assert run["objective"] == pytest.approx(old_run["objective"], rel=1e-6)
    assert run["rounds"] < old_run["rounds"]


def test_a_fixed_beta_gives_the_bits_that_the_second_release_gave(releases, table, tmp_path):
    (old_run, old_model), (run, model) = then_and_now(releases, table, tmp_path, "--beta", 0.05)

    assert (model["coef"], model["intercept"]) == (old_model["coef"], old_model["intercept"])
    assert run["rounds"] == old_run["rounds"]


def test_the_second_releases_models_and_evaluations_open(releases, table, tmp_path):
    path, old = table[0], releases["0.2.0"]
    options = ("--backend", "simulated", "--cv", 3, "--path", 5)
    dsadmm("run", path, *options, "--out", tmp_path, env=old)
    dsadmm("evaluate", tmp_path, path, "--out", tmp_path, env=old)

    predictions = dsadmm("predict", tmp_path, path).stdout
    dsadmm("report", tmp_path)

    assert predictions == dsadmm("predict", tmp_path, path, env=old).stdout
    assert "rmse" in (tmp_path / "report.html").read_text().lower()


def test_every_import_in_its_docs_works(release):
    pages = Path(release["PYTHONPATH"], "docs").glob("*.md")
    lines = [line for page in pages for line in page.read_text().splitlines()]
    imports = [line for line in lines if line.startswith(("from dsadmm", "from orchestrator"))]
    imports += ["from dsadmm.metric import Scalar, Diagonal, Full, LowRank"]
    imports += ["import dsadmm; dsadmm.Model; dsadmm.data.ReadOptions; dsadmm.model.DataWarning"]

    assert len(imports) > 6
    subprocess.run([sys.executable, "-c", "\n".join(imports)], check=True)


def test_an_estimator_that_the_second_release_pickled_opens(releases, tmp_path):
    program = """
import pickle, numpy as np, dsadmm
X = np.random.default_rng(0).standard_normal((100, 3))
fitted = dsadmm.Regressor().fit(X, X[:, 0])
assert type(fitted).__module__ == "orchestrator.estimators"
open("saved", "wb").write(pickle.dumps((fitted, X, fitted.predict(X))))
"""
    subprocess.run([sys.executable, "-c", program], env=releases["0.2.0"], cwd=tmp_path, check=True)

    fitted, X, expected = pickle.loads((tmp_path / "saved").read_bytes())

    assert np.array_equal(fitted.predict(X), expected)
    assert fitted.result_.status == "converged"
