"""An installed dsadmm, with only its declared dependencies, works away from the checkout."""

import os
import shutil
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.conftest import ROOT
from tests.deploy.optimum import check_a9a_lasso
from tests.deploy.pages import copy_checkout, run, steps
from tests.processes import BIN, PYTHON_EXAMPLE, results


@pytest.mark.timeout(900)
@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
def test_an_installed_copy_runs_the_main_job(source, shared_data, reference, tmp_path):
    (_, build), (_, install), *_ = steps("guides/deployment.md")
    checkout, machine = copy_checkout(tmp_path / "checkout"), tmp_path / "machine"
    machine.mkdir()
    env = os.environ | {"PIP_CONSTRAINT": str(ROOT / "constraints.txt"), "PIP_COMPILE": "0"}
    env["PATH"] = f"{BIN}{os.pathsep}{env['PATH']}"
    if source == "wheel":
        run("bash", "-ec", build, cwd=checkout, env=env)
        shutil.copy(*checkout.glob("dist/*.whl"), machine)
    else:
        author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        for arguments in (["init"], ["add", "."], [*author, "commit", "--message=Test"]):
            run("git", *arguments, cwd=checkout)
        assert "dsadmm-*.whl" in install
        install = install.replace("dsadmm-*.whl", f"git+{checkout.as_uri()}")
    run("bash", "-ec", install, cwd=machine, env=env)
    shutil.rmtree(checkout)

    def installed(*arguments):
        command = machine / "venv/bin/dsadmm"
        return run(command, *arguments, cwd=machine, env={"PATH": "/usr/bin:/bin"})

    python = machine / "venv/bin/python"
    run(python, "-c", "from orchestrator import fit, local_peers", cwd=machine, env={})
    (machine / "peer.py").touch()
    (machine / "orchestrator.py").touch()
    run(python, "-c", PYTHON_EXAMPLE, cwd=machine, env={})
    installed("run", "--out", "example")
    assert results(machine / "example")[0]["certified"]

    graph = shared_data / "graphs/er8_p05.edges"
    installed("run", shared_data / "a9a", "--no-intercept", "--topology", graph, "--out", "out")
    assert len(check_a9a_lasso(machine / "out", shared_data, reference)["peers"]) == 8
    # These need libraries and packaged files that a fit does not.
    installed("certs", "--peer", "a")
    installed("report", "out")
    assert "<html" in next(machine.glob("out/*.html")).read_text()


@pytest.mark.slow
def test_the_oldest_libraries_that_are_declared_work(shared_data, tmp_path):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    checkout, python = copy_checkout(tmp_path / "checkout"), tmp_path / "venv/bin/python"
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    floors = [requirement.replace(">=", "==") for requirement in declared]
    tools = ["pytest", "pytest-timeout", "psutil", "scikit-learn"]
    run(python, "-m", "pip", "install", "--no-compile", "--editable", checkout, *floors, *tools)

    tests = [
        *(
            f"data/test_{name}.py"
            for name in ("tables", "containers", "libsvm", "predict", "sites")
        ),
        "wire",
        "deploy/test_tls.py",
        "service/test_api.py",
        "comparison/test_compare_command.py",
    ]
    tests += ["solver/test_jumps.py", "prox/test_terms.py", "deploy/test_relay.py"]
    env = os.environ | {"DSADMM_TEST_DATA": str(shared_data)}
    run(
        python,
        "-m",
        "pytest",
        "-q",
        "-m",
        "not slow",
        *(f"tests/{t}" for t in tests),
        cwd=checkout,
        env=env,
    )


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["macosx_14_0_x86_64", "macosx_14_0_arm64"])
def test_a_mac_needs_no_compiler(platform, tmp_path):
    """pip takes markers for this machine's, so the pins are sorted out here."""
    mac = {"sys_platform": "darwin", "platform_machine": platform.split("_", 3)[3]}
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    kept = [
        f"{pin.name}{pin.specifier}" for pin in pins if not pin.marker or pin.marker.evaluate(mac)
    ]
    (tmp_path / "pins").write_text("\n".join(kept))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [
        r for name in ("dev", "stats", "postgresql") for r in project["optional-dependencies"][name]
    ]
    # odfpy has no wheel anywhere, and is pure Python.
    wanted = project["dependencies"] + [r for r in extras if not r.startswith(("dsadmm", "odfpy"))]

    options = ["--only-binary=:all:", "--platform", platform, "--constraint", tmp_path / "pins"]
    run(sys.executable, "-m", "pip", "download", "--dest", tmp_path, *options, *wanted)
    assert list(tmp_path.glob("cryptography-*macosx*.whl"))
