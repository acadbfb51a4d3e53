"""The `dsadmm_peers` fixture. Every pytest run loads this, so it imports little."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pytest

import dsadmm

_RUNNING_PEERS = pytest.StashKey[Any]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("dsadmm_peers", "how many peers the dsadmm_peers fixture starts", default="3")


@pytest.fixture(scope="session")
def dsadmm_peers(pytestconfig: pytest.Config) -> Iterator[Any]:
    """Running local peers, shared by all tests: `dsadmm.fit(X, y, peers=dsadmm_peers)`.

    If a test leaves one of them dead, stopped or busy, the next test gets fresh ones.
    """
    with dsadmm.local_peers(int(pytestconfig.getini("dsadmm_peers"))) as peers:
        pytestconfig.stash[_RUNNING_PEERS] = peers
        yield peers
        del pytestconfig.stash[_RUNNING_PEERS]


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item: pytest.Item) -> None:
    """Mend the peers before any fixture of a test is made, since one of any scope may use them."""
    peers = item.config.stash.get(_RUNNING_PEERS, None)
    if peers is not None:
        peers._renew_unless_free()
