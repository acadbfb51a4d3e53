import json
import os
from pathlib import Path

import pytest

# Many small matrices, and many processes on few cores: BLAS threads only slow them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).resolve().parent.parent


def skip_outside_ci(reason):
    """Skip for want of something that CI must have."""
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and in CI this test must run")
    pytest.skip(reason)


def mostly_slow(values, quick):
    """Parameters, of which all but the first `quick` are left to the slow suite."""
    return [
        *values[:quick],
        *(
            pytest.param(*(v if isinstance(v, tuple) else [v]), marks=pytest.mark.slow)
            for v in values[quick:]
        ),
    ]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """In one process, the tests with containers share their images."""
    for item in items:
        if item.get_closest_marker("docker"):
            item.add_marker(pytest.mark.xdist_group("docker"))


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("DSADMM_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "reference.json").exists():
        skip_outside_ci(f"the public data sets are not in {folder} (set DSADMM_TEST_DATA)")
    return folder


@pytest.fixture(scope="session")
def reference(shared_data):
    return json.loads((shared_data / "reference.json").read_text())
