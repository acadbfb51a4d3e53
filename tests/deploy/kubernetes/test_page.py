"""Run the commands of docs/guides/kubernetes.md, from top to bottom, on a real cluster."""

import shutil

import pytest

from tests.deploy.kubernetes import programs
from tests.deploy.kubernetes.cluster import Cluster
from tests.deploy.optimum import check_a9a_lasso
from tests.deploy.pages import blocks
from tests.processes import wait_until

pytestmark = pytest.mark.kubernetes

OPERATOR = "kubectl exec dsadmm-operator -- dsadmm"
FOUR = "--discover dsadmm:7070 --peers 4"
FIVE = "--discover dsadmm:7070 --peers 5"


@pytest.fixture(scope="session")
def installed():
    programs.require()


@pytest.fixture
def shell(installed, shared_data, image, snapshot, tmp_path):
    """Yield a function that runs a script in a fresh clone, against a fresh cluster."""
    checkout = shutil.copytree(snapshot, tmp_path / "clone")
    shutil.copy(shared_data / "a9a", checkout)
    with Cluster(tmp_path / "cluster") as cluster:
        cluster.load(image, "dsadmm:local")
        yield lambda script, **options: cluster.shell(script, cwd=checkout, **options)


def test_the_page(shell, shared_data, reference, tmp_path):
    def check(out, status="converged"):
        return check_a9a_lasso(tmp_path / "clone" / out, shared_data, reference, status)

    _build, certify, start, _download, fit, *later = blocks("guides/kubernetes.md", "sh")
    add_peer, place_files, fit_files, revoke, replace_operator, remove = later

    shell(certify)
    shell(start)
    check_that_a_peer_sees_only_its_own_key(shell, tmp_path / "clone" / "pki")
    shell(fit)
    check("out")

    delete_pods_during_a_job(shell)
    assert check("again", "max-rounds")["epochs"] >= 3

    shell(add_peer)
    shell(place_files)
    shell(fit_files)
    assert len(check("own")["peers"]) == 5

    # Revoking and replacing the operator must restart no container.
    containers = "kubectl get pods --output 'jsonpath={..containerID}'"
    before = shell(containers).stdout
    shell(revoke)
    refused = shell(f"{OPERATOR} submit {FIVE}", check=False)
    assert refused.returncode and "revoked" in refused.stderr
    for number in range(5):
        assert "revoked" in shell(f"kubectl exec dsadmm-{number} -- cat /state/audit.jsonl").stdout
    shell(replace_operator)
    shell(f"{OPERATOR} status {FIVE}")
    assert shell(containers).stdout == before

    shell(remove)
    left = "kubectl get pods,statefulsets,services,secrets,persistentvolumeclaims --output name"
    wait_until(lambda: shell(left).stdout.split() == ["service/kubernetes"], "all is gone")


def check_that_a_peer_sees_only_its_own_key(shell, pki):
    search = "grep -rl 'PRIVATE KEY' /ca /tls /state /run"
    assert shell(f"kubectl exec dsadmm-1 -- {search}").stdout.split() == ["/tls/tls.key"]
    key = shell("kubectl exec dsadmm-1 -- cat /tls/tls.key").stdout
    assert key == (pki / "dsadmm-1" / "tls.key").read_text()


def delete_pods_during_a_job(shell):
    """Delete one pod during a job, and then two at once. Copy the job's result to `again`.

    The graph is the ring 0-1-2-3-0. So the two pods, dsadmm-0 and dsadmm-1, are neighbours that
    both move, and dsadmm-3 is a neighbour that must find dsadmm-0 at its new address.
    """

    def wait_for_log(pod, text):
        wait_until(lambda: text in shell(f"kubectl logs {pod}", check=False).stdout, text)

    long_job = "--no-intercept --topology ring --tol 0 --max-rounds 8000"
    shell(f"{OPERATOR} submit a9a {FOUR} {long_job} --detach")
    shell("kubectl delete pod dsadmm-2")
    wait_for_log("dsadmm-3", "epoch 2 begins")
    wait_for_log("dsadmm-0", "epoch 2 begins")
    shell("kubectl delete pod dsadmm-0 dsadmm-1")
    wait_for_log("dsadmm-3", "epoch 3 begins")
    address = shell("kubectl get pod dsadmm-0 --output 'jsonpath={.status.podIP}'").stdout
    wait_for_log("dsadmm-3", f"dsadmm-0 answers at {address}:7070")

    wait_until(lambda: not shell(f"{OPERATOR} status {FOUR}", check=False).returncode, "DNS is new")
    # Exit status 3 says that the job has used up its rounds.
    shell(f"{OPERATOR} result {FOUR} --wait --out again || test $? = 3")
    shell("kubectl cp dsadmm-operator:again again")
