"""The rounds and bytes of whole certified jobs, as two Markdown tables.

python benchmarks/rounds.py DATA_FOLDER
"""

from __future__ import annotations

import argparse
import json
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from dsadmm.data import ReadOptions
from dsadmm.data.sites.partition import split
from dsadmm.data.sites.site import load
from dsadmm.linalg.arrays import Array, Shard
from dsadmm.linalg.design import Design
from dsadmm.losses import loss_for
from dsadmm.protocol import topology
from dsadmm.protocol.outcome import Outcome
from dsadmm.protocol.simulator import Observer, simulate
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import regularizer_for
from dsadmm.settings import Settings
from dsadmm.task import Target, Task

# The case, the graph, and the most rounds and megabytes allowed for it.
TARGETS = [
    ("a9a-lasso", "er30_p05", 16, 7),
    ("a9a-logistic", "er30_p05", 32, 20),
    ("a1a-svm", "er30_p05", 490, 100),
    ("a9a-lasso", "ring-50", 200, 15),
    ("a9a-lasso", "expander-100", 20, 30),
    ("news20-logistic-weak", "er8_p05", 300, 1000),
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
        if name == "news20-logistic-weak":
            case = Case.load(folder, "news20-logistic")
            weak = replace(case.settings, l2=1 / len(case.y))
            return replace(case, settings=weak, optimum=0.0809054877)
        entry = json.loads((folder / "reference.json").read_text())["cases"][name]
        given = {key: entry[key] for key in Settings().to_json() if key in entry}
        classifies = loss_for(Settings(entry["loss"])).classifies
        read = ReadOptions(target=entry.get("target"), ignore=entry.get("ignore", ()))
        data = load(folder / entry["data"], read, Task(Target(classifies)))[0]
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
        return DataTerm(loss_for(self.settings).on(Shard(None, self.y)), design, len(self.y))

    def suboptimality(self, model: Array) -> float:
        g = regularizer_for(self.settings, *self.X.shape)
        return (self._pooled.value(model) + g.value(model)) / self.optimum - 1

    def graph(self, name: str) -> topology.Topology:
        shape, _, peers = name.partition("-")
        if peers:
            return topology.build(shape, int(peers))
        return topology.build(str(self.folder / "graphs" / f"{name}.edges"))

    def run(
        self, graph: str, partition: str = "even", observe: Observer | None = None, **changes: Any
    ) -> Outcome:
        network = self.graph(graph)
        shards = split(Shard(self.X, self.y), len(network.placements), partition, 0)
        return simulate(shards, network, replace(self.settings, **changes), observe=observe)


def single_file_cases(folder: Path) -> list[str]:
    cases = json.loads((folder / "reference.json").read_text())["cases"]
    return [name for name, entry in cases.items() if (folder / entry["data"]).is_file()]


def print_targets(folder: Path) -> None:
    print("| case | graph | rounds | allowed | MB | allowed | suboptimality | proved |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for name, graph, rounds, megabytes in TARGETS:
        case = Case.load(folder, name)
        outcome = case.run(graph)
        assert outcome.certified and outcome.objective and outcome.lower_bound
        errors = (
            f"{outcome.objective / low - 1:.0e}" for low in (case.optimum, outcome.lower_bound)
        )
        _row(name, graph, outcome.rounds, rounds, f"{outcome.bytes / 1e6:.1f}", megabytes, *errors)


def print_cases(folder: Path) -> None:
    print("| case | default, even | sorted | `--no-jumps`, even | sorted |")
    print("|---|--:|--:|--:|--:|")
    for name in single_file_cases(folder):
        case = Case.load(folder, name)
        runs = [case.run("er8_p05", p, jumps=j) for j in (True, False) for p in ("even", "sorted")]
        _row(name, *(run.rounds if run.certified else "not certified" for run in runs))


def _row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)).replace("e-0", "e-") + " |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds reference.json, its files and graphs/")
    folder = parser.parse_args().folder
    print_targets(folder)
    print()
    print_cases(folder)
