"""The deployment guide on five containers. They have dsadmm: test_install.py does step 1."""

import pytest

from tests.deploy.engine import docker, ip_address, metrics_reader, unique_name
from tests.deploy.intruders import check_refusals
from tests.deploy.optimum import check_a9a_lasso
from tests.deploy.pages import run, steps
from tests.processes import wait_until

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]

HOME = "/home/dsadmm"
HOSTS = [f"{letter}.example.org" for letter in "abcd"]
# The containers run no SSH server, so the operator's has the others' home folders mounted.
SCP = (
    "scp() { local word paths=(); for word; do"
    ' [[ $word == *:* ]] && paths+=("/machines/${word/:/\\/}") || paths+=("$word"); done;'
    ' cp "${paths[@]}"; }\n'
)
# A real machine has none of the image's variables.
BARE = ["env", "-i", f"HOME={HOME}", "PATH=/opt/dsadmm/bin:/usr/bin", "bash", "-ec"]


@pytest.fixture
def machines(image, shared_data):
    """The operator's container, and the sites'."""
    network = unique_name()
    operator, sites = f"{network}-operator", [f"{network}-{host}" for host in HOSTS]

    def start(name, *options):
        options += ("--network", network, "--dns", "127.0.0.1", "--no-healthcheck", "--init")
        docker("run", "--detach", "--name", name, *options, image, "sleep", "1800")

    docker("network", "create", "--internal", network)
    try:
        for site, host in zip(sites, HOSTS, strict=True):
            start(site, "--network-alias", host, "--hostname", host, f"--volume={site}:{HOME}")
        start(operator, *(f"--volume={network}-{host}:/machines/{host}" for host in HOSTS))
        with (shared_data / "a9a").open() as rows:
            docker("exec", "--interactive", operator, "sh", "-c", "cat > a9a", stdin=rows)
        yield operator, sites
    finally:
        docker("rm", "--force", operator, *sites, check=False)
        docker("volume", "rm", *sites, check=False)
        docker("network", "rm", network)


def test_four_sites_reach_the_optimum_and_refuse_intruders(
    machines, shared_data, reference, tmp_path
):
    operator, sites = machines
    readers = [metrics_reader(site) for site in sites]

    def as_operator(script):
        return docker("exec", operator, *BARE, SCP + script)

    def fetch(folder):
        docker("cp", f"{operator}:{HOME}/{folder}", tmp_path)
        return tmp_path / folder

    for where, script in steps("guides/deployment.md")[2:]:
        if where == "On the operator's machine":
            as_operator(script)
            continue
        assert where == "On each site's machine"
        if "dsadmm-peer" not in script:
            for site in sites:
                docker("exec", site, *BARE, script)
            continue
        for site in sites:
            docker("exec", "--detach", site, *BARE, f"exec 2> log\n{script}")
        for site in sites:
            wait_until(
                lambda s=site: "listening" in docker("exec", s, "cat", "log", check=False),
                f"{site} listens",
            )
    record = check_a9a_lasso(fetch("out"), shared_data, reference)
    assert [peer["name"] for peer in record["peers"]] == [f"site-{s}" for s in "abcd"]
    rows = [int(docker("exec", site, "grep", "-c", "", "rows")) for site in sites]
    assert [peer["rows"] for peer in record["peers"]] == rows
    assert docker("exec", sites[0], "find", "state", "-name", "shard") == ""

    def health(site):
        check = ["python", "/opt/dsadmm/docker/healthcheck.py"]
        return run("docker", "exec", "--env=DSADMM_TLS_DIR=tls", site, *check, check=False)

    assert (health(sites[0]).returncode, health(operator).returncode) == (0, 1)

    pki, flags = fetch("pki"), "--inventory inventory.yaml --tls-dir pki/operator"
    long = "--no-intercept --topology ring --tol 0 --max-rounds 4000"
    job = as_operator(f"dsadmm submit {flags} {long} --detach")
    assert [path.parent.name for path in pki.glob("*/tls.key")] == ["operator"]
    for site, letter in zip(sites, "abcd", strict=True):
        docker("cp", f"{site}:{HOME}/tls/tls.key", pki / f"site-{letter}")
    address = f"{ip_address(sites[1])}:7070"
    check_refusals(pki, address, job, target="site-b", neighbour="site-a", impostor="site-c")
    assert readers[1]()["dsadmm_job_state", "running"]
    as_operator(f"dsadmm result {flags} --wait --out long || test $? = 3")
    assert check_a9a_lasso(fetch("long"), shared_data, reference, "max-rounds")["epochs"] == 1
    assert [read()["dsadmm_reconnects_total"] for read in readers] == [0] * 4
