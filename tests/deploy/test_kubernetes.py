import pytest
import yaml
from kubernetes_validate import ValidationError, validate

from tests.conftest import ROOT


def resources():
    files = sorted((ROOT / "docker/kubernetes").glob("*.yaml"))
    return {r["kind"]: r for file in files for r in yaml.safe_load_all(file.read_text())}


def test_the_manifests_meet_the_schemas():
    assert set(resources()) == {"Service", "StatefulSet", "Pod"}
    for resource in resources().values():
        validate(resource, "1.34", strict=True)


def test_the_schemas_catch_a_misspelt_field():
    broken = resources()["StatefulSet"]
    broken["spec"]["template"]["spec"]["containers"][0]["volumeMount"] = []
    with pytest.raises(ValidationError):
        validate(broken, "1.34", strict=True)


def test_the_service_is_headless_and_selects_the_peers():
    service, peers = resources()["Service"], resources()["StatefulSet"]["spec"]
    assert service["spec"]["clusterIP"] == "None"
    assert service["metadata"]["name"] == peers["serviceName"]
    assert service["spec"]["selector"] == peers["template"]["metadata"]["labels"]


def test_a_hung_peer_is_restarted_and_no_pod_can_take_all_the_memory():
    (peer,) = resources()["StatefulSet"]["spec"]["template"]["spec"]["containers"]
    (operator,) = resources()["Pod"]["spec"]["containers"]
    assert peer["livenessProbe"]["exec"] == peer["readinessProbe"]["exec"]
    assert all("memory" in container["resources"]["limits"] for container in (peer, operator))
