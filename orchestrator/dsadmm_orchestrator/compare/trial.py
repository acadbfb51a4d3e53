"""One run with fixed parameters, in lock step: a round is one product with W."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from dsadmm.errors import SolverError
from dsadmm.protocol.sizes import message_bytes
from dsadmm.solver.progress import FittingAgent
from dsadmm_orchestrator.compare.case import Case
from dsadmm_orchestrator.compare.results import Curve, Parameters

# The objective costs as much as a round, so it is taken only when the count has grown this much.
SAMPLING = 1.01
_DIVERGED = 1e8  # times the first error


class OutOfTime(Exception):
    """Raised by a `tick` to end a method's runs."""


Tick = Callable[[int, float], None]  # takes the rounds and the suboptimality of the current run


class Trial:
    """`start` makes one agent that stands for the whole network: see `stacked`."""

    def __init__(
        self, case: Case, start: Callable[[], FittingAgent], parameters: Parameters, tick: Tick
    ) -> None:
        self.parameters = parameters
        self.curve = Curve()
        self.failure = ""
        self._case, self._start, self._tick = case, start, tick
        self._agent: FittingAgent | None = None
        self._rounds = self._bytes = 0
        self._least = math.inf

    def advance(self, rounds: int, tolerance: float) -> None:
        """Go on until `rounds` have passed, or the error has once been within `tolerance`."""
        curve, limit = self.curve, self._case.settings.max_rounds
        while not self.failure and self._least > tolerance:
            last = curve.rounds[-1] if curve.rounds else 0
            if last >= rounds:
                return
            try:
                with np.errstate(all="ignore"):
                    agent = self._run_to(min(int(SAMPLING * last) + 1, limit))
                    estimates = agent.estimate().reshape(-1, len(self._case.shards))
                    error = self._case.suboptimality(estimates.mean(axis=1))
            except SolverError as failure:
                self.failure = str(failure)
                return
            first = curve.suboptimality[0] if last else error
            if not (math.isfinite(error) and error <= _DIVERGED * max(first, 1)):
                self.failure = "it diverged"
                return
            curve.add(agent.iterations, self._rounds, self._bytes, error)
            self._least = min(self._least, error)
            self._tick(self._rounds, error)

    def release(self) -> None:
        """Free the agent's memory. To advance after this is to start again."""
        self._agent = None

    def _run_to(self, rounds: int) -> FittingAgent:
        if self._agent is None:
            self._agent, self._rounds, self._bytes = self._start(), 0, 0
        agent, graph = self._agent, self._case.graph
        limit, dimension = self._case.settings.max_rounds, self._case.problems[0].dimension
        while self._rounds < rounds or not (agent.between_iterations or self._rounds == limit):
            vectors = agent.emit()[1]
            agent.absorb((vectors.reshape(-1, len(graph.W)) @ graph.W).reshape(vectors.shape))
            self._rounds += 1
            self._bytes += 2 * len(graph.edges) * message_bytes((len(vectors), dimension))
        return agent
