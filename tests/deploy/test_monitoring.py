import re
import urllib.request

import pytest
import yaml

from tests.conftest import ROOT
from tests.deploy.engine import docker
from tests.processes import Peer, dsadmm

FOLDER = ROOT / "docker/prometheus"
PAGE = (ROOT / "docs/reference/metrics.md").read_text()
GUIDE = (ROOT / "docs/guides/monitoring.md").read_text()


def metric_names(text):
    return set(re.findall(r"\bdsadmm_[a-z_]+", text))


@pytest.fixture
def exposition(tmp_path):
    """What a peer with TLS serves after a job."""
    pki = tmp_path / "pki"
    dsadmm("certs", "--peer", "alone=127.0.0.1", "--out", pki)
    peer = Peer(tmp_path, "alone", "--tls-dir", pki / "alone").start()
    try:
        dsadmm("submit", "--peer", peer.address, "--tls-dir", pki / "operator", cwd=tmp_path)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return opener.open(f"http://{peer.metrics_address}/metrics", timeout=30).read().decode()
    finally:
        peer.stop()


def test_the_pages_and_the_alerts_name_the_real_metrics(exposition):
    rules = (FOLDER / "alerts.yml").read_text()
    assert metric_names(PAGE) == metric_names(exposition) >= metric_names(rules + GUIDE)
    alerts = {rule["alert"] for rule in yaml.safe_load(rules)["groups"][0]["rules"]}
    assert alerts == set(re.findall(r"`(Dsadmm\w+)`", PAGE))
    assert alerts == set(re.findall(r"Dsadmm\w+", (FOLDER / "alerts_test.yml").read_text()))


@pytest.mark.docker
@pytest.mark.timeout(1800)
def test_promtool_accepts_the_configuration_the_alerts_and_the_metrics(base_images, exposition):
    def promtool(*arguments, stdin=""):
        container = ["run", "--rm", "--interactive", "--network=none", "--entrypoint=promtool"]
        container += [f"--volume={FOLDER}:/etc/prometheus:ro", base_images["PROMETHEUS_IMAGE"]]
        return docker(*container, *arguments, input=stdin)

    assert "SUCCESS" in promtool("check", "config", "/etc/prometheus/prometheus.yml")
    assert "SUCCESS" in promtool("test", "rules", "/etc/prometheus/alerts_test.yml")
    assert promtool("check", "metrics", stdin=exposition) == ""
