"""The paper's cases, and the runs on each. A finished run is a file, and is not run again."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from pathlib import Path

from benchmarks.graphs import random_graph
from dsadmm.algorithms.compatibility import task_for
from dsadmm.data import ReadOptions
from dsadmm.data.sites.partition import split
from dsadmm.data.sites.site import load
from dsadmm.data.writing import replacing
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol import topology
from dsadmm.settings import Settings
from dsadmm_orchestrator.compare.case import Case
from dsadmm_orchestrator.compare.methods import METHODS, SCALAR, run_method, tune
from dsadmm_orchestrator.compare.optimum import Optimum, minimise
from dsadmm_orchestrator.compare.progress import stage
from dsadmm_orchestrator.compare.results import Comparison, MethodResult
from dsadmm_orchestrator.compare.trial import Tick, Trial

SEED = 0
BETA_FACTORS = (0.01, 0.1, 0.3, 1, 3, 10, 100)


@dataclass(frozen=True)
class Task:
    data: str
    settings: Settings  # the default regulariser is the paper's: λ = 1/m
    shown: tuple[float, ...]  # the tolerances in the tables; the runs go on to the last
    usual: float  # the tolerance of the sensitivity runs


LASSO = Task("a9a", Settings(intercept=False, max_rounds=10_000), (1e-4, 1e-6, 1e-8), 1e-6)
SVM = Task(
    "a1a", Settings(loss="hinge", intercept=False, max_rounds=5_000), (1e-2, 1e-3, 1e-4), 1e-4
)


@dataclass(frozen=True)
class Experiment:
    title: str
    task: Task
    peers: int
    probability: float | None  # of an edge; None for a ring
    partition: str = "even"
    # Other values of DS-ADMM's constants, for each of which β is searched again.
    variants: tuple[tuple[str, float], ...] = ()

    def graph(self) -> topology.Topology:
        if self.probability is None:
            return topology.build("ring", self.peers)
        return random_graph(self.peers, self.probability)


_PLAIN = (("r", 0.01),)
_ALL = (*_PLAIN, ("r", 0.5), ("tau", 0.001), ("tau", 0.1), ("tau", 1.0))
EXPERIMENTS = {
    "lasso-30-p05": Experiment("Lasso, 30 agents, p = 0.5", LASSO, 30, 0.5, variants=_ALL),
    "lasso-30-p02": Experiment("Lasso, 30 agents, p = 0.2", LASSO, 30, 0.2, variants=_PLAIN),
    "lasso-30-random": Experiment("Lasso, 30, p = 0.5, random split", LASSO, 30, 0.5, "random"),
    "lasso-100-p05": Experiment("Lasso, 100 agents, p = 0.5", LASSO, 100, 0.5),
    "lasso-100-p02": Experiment("Lasso, 100 agents, p = 0.2", LASSO, 100, 0.2),
    "lasso-100-random": Experiment("Lasso, 100, p = 0.5, random split", LASSO, 100, 0.5, "random"),
    "lasso-ring-50": Experiment("Lasso, ring of 50", LASSO, 50, None),
    "svm-30-p05": Experiment("SVM, 30 agents, p = 0.5", SVM, 30, 0.5, variants=_PLAIN),
    "svm-30-p02": Experiment("SVM, 30 agents, p = 0.2", SVM, 30, 0.2),
}


class Runs:
    """One experiment's runs, kept in `folder`."""

    def __init__(self, experiment: Experiment, data: Path, folder: Path) -> None:
        self.experiment, self.folder = experiment, folder
        self._data = data

    @cached_property
    def case(self) -> Case:
        experiment = self.experiment
        rows, optimum = _solved(self._data, experiment.task)
        shards = split(rows, experiment.peers, experiment.partition, SEED)
        return Case(rows, shards, experiment.graph(), experiment.task.settings, optimum)

    @property
    def tolerances(self) -> list[float]:
        return self.case.tolerances(self.experiment.task.shown[-1])

    @cached_property
    def comparison(self) -> Comparison:
        methods = [self.method(name) for name in METHODS]
        name, partition = self.experiment.task.data, self.experiment.partition
        return self.case.comparison(name, partition, SEED, self.tolerances, methods)

    def method(self, name: str) -> MethodResult:
        return self._kept(name, lambda tick: run_method(self.case, name, self.tolerances, tick))

    def variant(self, constant: str, value: float) -> MethodResult:
        def run(tick: Tick) -> MethodResult:
            settings = replace(self.case.settings, **{constant: value})
            tolerances = self.case.tolerances(self.experiment.task.usual)
            return tune(self.case, SCALAR, settings, tolerances, tick)

        return self._kept(f"{SCALAR}.{constant}={value:g}", run)

    def off_best(self, factor: float) -> MethodResult:
        """DS-ADMM with `factor` times its best β."""
        tolerance, limit = self.experiment.task.usual, self.experiment.task.settings.max_rounds
        tuned = self.method(SCALAR)
        beta = factor * float((tuned.cost(tolerance) or tuned).parameters["beta"])

        def run(tick: Tick) -> MethodResult:
            settings = replace(self.case.settings, beta=beta)
            trial = Trial(self.case, lambda: self.case.scalar_ds_admm(settings), {}, tick)
            trial.advance(limit, tolerance)
            cost = trial.curve.cost(tolerance, {"beta": beta})
            ended = "reached" if cost else "failed" if trial.failure else "max-rounds"
            costs = [cost] if cost else []
            return MethodResult(
                SCALAR, "", ended, trial.failure, {"beta": beta}, trial.curve, costs
            )

        return self._kept(f"{SCALAR}.beta={factor:g}x", run)

    def forget(self, method: str) -> None:
        for path in (self.folder / "runs").glob(f"{method}.*"):
            path.unlink()

    def _kept(self, name: str, run: Callable[[Tick], MethodResult]) -> MethodResult:
        path = self.folder / "runs" / f"{name}.json"
        if not path.exists():
            with stage(f"{self.folder.name}, {name}") as tick:
                result = run(tick)
            with replacing(path) as stream:
                json.dump({"format_version": 1, "result": asdict(result)}, stream)
        return MethodResult.from_json(json.loads(path.read_text())["result"])


@cache
def _solved(data: Path, task: Task) -> tuple[Shard, Optimum]:
    rows, _ = load(data / task.data, ReadOptions(), task_for(task.settings))
    return rows, minimise(rows, task.settings)
