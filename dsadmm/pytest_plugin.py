"""The `dsadmm_peers` fixture. Every pytest run loads this, so it imports little."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pytest

import dsadmm


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("dsadmm_peers", "how many peers the dsadmm_peers fixture starts", default="3")


@pytest.fixture(scope="session")
def dsadmm_peers(pytestconfig: pytest.Config) -> Iterator[Any]:
    """Running local peers, shared by all tests: `dsadmm.fit(X, y, peers=dsadmm_peers)`."""
    with dsadmm.local_peers(int(pytestconfig.getini("dsadmm_peers"))) as peers:
        yield peers
