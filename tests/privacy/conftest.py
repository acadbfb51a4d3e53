"""Fixtures that the tests of policies and keys share."""

import pytest

from tests.privacy.sites import Sites


@pytest.fixture(scope="module")
def sites(request, tmp_path_factory):
    """Start peers, of which the first has the `POLICY` of the test's module."""
    with Sites(tmp_path_factory.mktemp("sites"), request.module.POLICY) as started:
        yield started


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    """Run the test in an empty folder, since commands write their results to the current one."""
    monkeypatch.chdir(tmp_path)
