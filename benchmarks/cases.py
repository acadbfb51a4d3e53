"""The reference cases: problems on public data, each with its optimum from a centralized solver."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from benchmarks.datasets import verified
from benchmarks.graphs import named_graph
from dsadmm.algorithms.compatibility import task_for
from dsadmm.data import ReadOptions
from dsadmm.data.sites.partition import split
from dsadmm.data.sites.site import load
from dsadmm.job.outcome import Outcome
from dsadmm.linalg.arrays import Array, Shard
from dsadmm.losses import loss_for
from dsadmm.settings import Settings
from dsadmm.simulator import Observer, simulate
from dsadmm_orchestrator.compare.optimum import Objective, minimise


@dataclass(frozen=True)
class Definition:
    file: str
    settings: Settings
    read: ReadOptions = field(default_factory=ReadOptions)


# Settings that name no regulariser get dsadmm's default, which is one over the number of rows:
# l1 for the squared loss, and l2 for the hinge and logistic losses.
_WINE = "winequality-red.csv"
CASES = {
    "a9a-lasso": Definition("a9a", Settings("squared", intercept=False)),
    "a1a-svm": Definition("a1a", Settings("hinge", intercept=False)),
    "a9a-svm": Definition("a9a", Settings("hinge", intercept=False)),
    "a9a-logistic": Definition("a9a", Settings("logistic", intercept=False)),
    "cpusmall-lasso": Definition("cpusmall", Settings("squared")),
    "wine-lasso": Definition(_WINE, Settings("squared")),
    "wine-elastic-net": Definition(_WINE, Settings("squared", l1=0.001, l2=0.001)),
    "wine-huber": Definition(_WINE, Settings("huber", l2=0.001, huber_delta=0.5)),
    "wine-quantile": Definition(_WINE, Settings("quantile", l1=0.001, quantile=0.9)),
    "heart-logistic-l1": Definition("heart_scale", Settings("logistic", l1=0.01)),
    "wdbc-logistic": Definition("wdbc.data", Settings("logistic"), ReadOptions(target=2, ignore=1)),
    "w1a-svm": Definition("w1a", Settings("hinge")),
    "colon-logistic-l1": Definition("colon-cancer.libsvm", Settings("logistic", l1=0.05)),
    "news20-logistic": Definition("news20_classes_1_2", Settings("logistic", l2=0.01)),
}
# These cases are run on one graph and partition only.
SINGLE_CASES = {
    "heart-logistic": Definition("heart_scale", Settings("logistic", intercept=False)),
    "news20-logistic-weak": Definition("news20_classes_1_2", Settings("logistic")),
}


@dataclass(frozen=True)
class Case:
    """A reference case, with its rows read."""

    path: Path
    X: Any
    y: Array
    settings: Settings

    @staticmethod
    @cache
    def load(folder: Path, name: str) -> Case:
        definition = (CASES | SINGLE_CASES)[name]
        path = verified(folder, definition.file)
        rows, _ = load(path, definition.read, task_for(definition.settings))
        return Case(path, rows.X, rows.y, definition.settings)

    @property
    def rows(self) -> Shard:
        return Shard(self.X, self.y)

    @cached_property
    def optimum(self) -> float:
        return minimise(self.rows, self.settings).objective

    @property
    def accuracy(self) -> float:
        """What the default tolerance promises."""
        smooth = loss_for(self.settings).smoothness is not None
        return 1e-6 if smooth and self.X.shape[0] >= self.X.shape[1] else 1e-4

    def suboptimality(self, model: Array) -> float:
        return Objective(self.rows, self.settings)(model) / self.optimum - 1

    def run(
        self, graph: str, partition: str = "even", observe: Observer | None = None, **changes: Any
    ) -> Outcome:
        """Run a whole job in the simulator, with `changes` to the case's settings."""
        network = named_graph(graph)
        shards = split(self.rows, len(network.placements), partition, 0)
        return simulate(shards, network, replace(self.settings, **changes), observe=observe)


def show_suboptimality(value: float) -> str:
    """Format a suboptimality, with no digits that the centralized optimum is too rough to give."""
    if abs(value) < 1e-11:
        return "< 1e-11"
    return f"{value:.0e}".replace("e-0", "e-")
