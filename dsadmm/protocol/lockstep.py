"""Runs all of a job's nodes in one process, and hands their messages straight to each other."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from dsadmm.protocol.node import Node


def run_in_lockstep(
    nodes: Sequence[Node[Any]],
    is_over: Callable[[], bool],
    clock: Callable[[], float] = lambda: 0.0,
) -> None:
    """Step every node once a round, until `is_over` says so. `clock` times the steps."""
    # Local peers have one BLAS thread each, and the thread count can change the rounding.
    with threadpool_limits(1):
        while True:
            sent = []
            for node in nodes:
                start = clock()
                sent.append(node.step().messages)
                node.stats.compute_seconds += clock() - start
            if is_over():
                return
            for sender, messages in enumerate(sent):
                for receiver, message in messages.items():
                    nodes[receiver].receive(sender, message)
