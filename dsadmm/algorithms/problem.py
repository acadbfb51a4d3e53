"""One peer's part of a job, as the mathematics sees it."""

from __future__ import annotations

from dataclasses import dataclass

from dsadmm.linalg.arrays import Shard
from dsadmm.settings import Settings


@dataclass(frozen=True)
class GraphFacts:
    """What every peer is told of the whole mixing matrix. One peer alone has zeros but `peers`."""

    peers: int
    lambda_2: float  # the second largest eigenvalue of W
    lambda_min: float  # the smallest
    depth: int  # of the spanning tree: a network-wide sum and its decision take 2·depth rounds

    @property
    def gap(self) -> float:
        return 1 - max(abs(self.lambda_2), abs(self.lambda_min))


@dataclass(frozen=True)
class LocalProblem:
    """f_i is the shard's loss divided by `total_rows`; g_i is `share` times the regulariser."""

    settings: Settings
    shard: Shard
    total_rows: int
    share: float  # p_i, which may be 0
    graph: GraphFacts

    @property
    def dimension(self) -> int:
        """The length of a model vector: the coefficients, then the intercept if there is one."""
        return int(self.shard.X.shape[1]) + self.settings.intercept
