"""Rounds to a given accuracy, and where the default rule stops, as two Markdown tables.

python benchmarks/rounds.py DATA_FOLDER
"""

from __future__ import annotations

import argparse
import json
import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from pathlib import Path
from typing import Any

from dsadmm.data import ReadOptions, load
from dsadmm.data.sites.partition import split
from dsadmm.linalg.arrays import Array, Shard
from dsadmm.linalg.design import Design
from dsadmm.losses import loss_for
from dsadmm.protocol import topology
from dsadmm.protocol.outcome import Outcome
from dsadmm.protocol.simulator import Observer, simulate
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import regularizer_for
from dsadmm.settings import Settings
from dsadmm.solver.sums import Progress

# The case, the graph, the accuracy, and the most rounds allowed for it.
TARGETS = [
    ("a9a-lasso", "er30_p05", 1e-6, 80),
    ("a9a-lasso", "er30_p05", 1e-8, 320),
    ("a9a-lasso", "er30_p02", 1e-6, 170),
    ("a9a-lasso", "er100_p05", 1e-6, 150),
    ("a9a-lasso", "ring50", 1e-4, 430),
    ("a1a-svm", "er30_p05", 1e-4, 480),
    ("a9a-logistic", "er30_p05", 1e-6, 100),
    ("cpusmall-lasso", "er8_p05", 1e-6, 100),
    ("wine-lasso", "er8_p05", 1e-6, 200),
]


@dataclass(frozen=True)
class Case:
    """A single-file problem of reference.json."""

    folder: Path
    X: Any
    y: Array
    settings: Settings
    optimum: float

    @staticmethod
    @cache
    def load(folder: Path, name: str) -> Case:
        entry = json.loads((folder / "reference.json").read_text())["cases"][name]
        given = {key: entry[key] for key in Settings().to_json() if key in entry}
        classifies = loss_for(Settings(entry["loss"])).classifies
        read = ReadOptions(target=entry.get("target"), ignore=entry.get("ignore", ()))
        data = load(folder / entry["data"], read, classifies)[0]
        given |= {key: 1 / len(data.y) for key, value in given.items() if value == "1/m"}
        return Case(folder, data.X, data.y, Settings(**given), entry["optimum"])

    @property
    def accuracy(self) -> float:
        """What the default tolerance promises."""
        smooth = loss_for(self.settings).smoothness is not None
        return 1e-6 if smooth and self.X.shape[0] >= self.X.shape[1] else 1e-4

    @cached_property
    def _pooled(self) -> DataTerm:
        design = Design(self.X, self.settings.intercept)
        return DataTerm(loss_for(self.settings), design, self.y, len(self.y))

    def suboptimality(self, model: Array) -> float:
        g = regularizer_for(self.settings, *self.X.shape)
        return (self._pooled.value(model) + g.value(model)) / self.optimum - 1

    def graph(self, name: str) -> topology.Topology:
        if name.startswith("ring"):
            return topology.build("ring", int(name.removeprefix("ring")))
        return topology.build(str(self.folder / "graphs" / f"{name}.edges"))

    def run(
        self, graph: str, partition: str = "even", observe: Observer | None = None, **changes: Any
    ) -> Outcome:
        network = self.graph(graph)
        shards = split(Shard(self.X, self.y), len(network.placements), partition, 0)
        return simulate(shards, network, replace(self.settings, **changes), observe=observe)

    def race(
        self, graph: str, partition: str, within: float, **changes: Any
    ) -> tuple[float, Outcome]:
        """The least --max-rounds whose model is `within` of the optimum, and the run's outcome.

        Whenever the u_i are new it forms the model that the closing sums would, and adds their
        rounds.
        """
        network = self.graph(graph)
        root = next(placement.index for placement in network.placements if placement.parent is None)
        needed = math.inf

        def observe(nodes: Any) -> None:
            nonlocal needed
            solvers = [node.solver for node in nodes]
            if needed == math.inf and solvers[root] and not solvers[root].agent.between_iterations:
                sums = [solver.progress(last=True) for solver in solvers]
                total = reduce(Progress.merge, [each.term for each in sums])
                if self.suboptimality(sums[root].answer(total).result.model) <= within:
                    needed = nodes[root].rounds + 4 * network.facts.depth

        outcome = self.run(graph, partition, observe, **changes)
        return needed, outcome


def single_file_cases(folder: Path) -> list[str]:
    cases = json.loads((folder / "reference.json").read_text())["cases"]
    return [name for name, entry in cases.items() if (folder / entry["data"]).is_file()]


def print_rounds(folder: Path) -> None:
    print("| case | graph | within | rounds needed | allowed | suboptimality at the limit |")
    print("|---|---|---|---|---|---|")
    for name, graph, within, allowed in TARGETS:
        case = Case.load(folder, name)
        needed, outcome = case.race(graph, "even", within, tol=0, max_rounds=allowed)
        _row(name, graph, f"{within:.0e}", needed, allowed, _error(case, outcome))


def print_stops(folder: Path) -> None:
    print("| case | partition | within | rounds needed | stopped at | ratio | suboptimality |")
    print("|---|---|---|---|---|---|---|")
    for name in single_file_cases(folder):
        case = Case.load(folder, name)
        for partition in ("even", "sorted"):
            needed, outcome = case.race("er8_p05", partition, case.accuracy)
            stop = outcome.rounds if outcome.status == "converged" else outcome.status
            ratio = f"{outcome.rounds / needed:.1f}"
            _row(
                name, partition, f"{case.accuracy:.0e}", needed, stop, ratio, _error(case, outcome)
            )


def _error(case: Case, outcome: Outcome) -> str:
    return outcome.reason if outcome.model is None else f"{case.suboptimality(outcome.model):.0e}"


def _row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)).replace("e-0", "e-") + " |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds reference.json, its files and graphs/")
    folder = parser.parse_args().folder
    print_rounds(folder)
    print()
    print_stops(folder)
