"""One problem, dealt to the peers of one graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from dsadmm.algorithms.baselines import BASELINES, Baseline
from dsadmm.algorithms.ds_admm import DSADMM, Proxes
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array, Pack, Shard
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Scalar
from dsadmm.protocol.topology import Topology
from dsadmm.proxes.data_term import DataTerm
from dsadmm.settings import Settings
from dsadmm.solver.progress import FittingAgent
from dsadmm_orchestrator.compare.optimum import Objective, Optimum
from dsadmm_orchestrator.compare.results import Comparison, MethodResult
from dsadmm_orchestrator.compare.stacked import StackedNorms, StackedProblem, stack

_CHOICES = ("algorithm", "beta", "metric", "step", "momentum", "mixing_steps", "jumps", "compress")


class Case:
    """`settings` is the problem with no method chosen, and `given` is as the user gave it."""

    def __init__(
        self,
        rows: Shard,
        shards: Sequence[Shard],
        graph: Topology,
        given: Settings,
        optimum: Optimum,
    ) -> None:
        self.rows = rows
        self.shards, self.graph, self.given, self.optimum = shards, graph, given, optimum
        self.settings = replace(given, **{name: getattr(Settings, name) for name in _CHOICES})
        self.problems = [
            LocalProblem(self.settings, shard, len(rows.y), 1 / len(shards), graph.facts)
            for shard in shards
        ]
        self._objective = Objective(rows, given)
        self._designs = [Design(shard.X, given.intercept) for shard in shards]
        self._g = StackedNorms(self._objective.g, len(shards))

    def tolerances(self, finest: float) -> list[float]:
        """The powers of ten from 1e-2 to `finest`, as far as the optimum is known."""
        known = 10 * self.optimum.error / self.optimum.objective
        powers = [float(f"1e-{k}") for k in range(2, 16)]
        return [t for t in (*(p for p in powers if p > finest), finest) if t >= known]

    def comparison(
        self,
        name: str,
        partition: str,
        seed: int,
        tolerances: Sequence[float],
        methods: Sequence[MethodResult],
    ) -> Comparison:
        g, graph = self._objective.g, self.graph
        return Comparison(
            data={"name": name, "rows": self.problems[0].total_rows, "features": g.features},
            settings={
                **self.given.to_json(),
                "l1": g.l1,
                "l2": g.l2,
                "l2_norm": g.l2_norm,
                "peers": len(self.shards),
                "topology": graph.network.spec,
                "partition": partition,
                "seed": seed,
            },
            graph={"spectral_gap": graph.facts.gap, "edges": [list(e) for e in graph.edges]},
            optimum=self.optimum.objective,
            optimum_error=self.optimum.error / self.optimum.objective,
            tolerances=list(tolerances),
            methods=list(methods),
        )

    def suboptimality(self, x: Array) -> float:
        return self._objective(x) / self.optimum.objective - 1

    def survey(self, settings: Settings) -> Pack:
        """What a baseline's set-up sum would find."""
        pairs = zip(self.problems, self._new_terms(), strict=True)
        packs = [BASELINES[settings.algorithm].survey(problem, term) for problem, term in pairs]
        return {name: np.max([pack[name] for pack in packs], axis=0) for name in packs[0]}

    def baseline(self, settings: Settings, constants: Pack) -> Baseline:
        problem = self._stacked_problem(settings)
        return BASELINES[settings.algorithm](problem, self._f, self._g, constants)

    def scalar_ds_admm(self, settings: Settings) -> FittingAgent:
        """The paper's method exactly."""
        assert settings.beta is not None
        problem = self._stacked_problem(settings)
        rho = Scalar(settings.beta * (2 + settings.tau), problem.dimension)
        proxes = Proxes(rho, self._f.prox(rho), self._g.scaled(problem.share).prox(rho))
        return DSADMM(proxes, problem.dimension, settings.r, settings.tau)

    @cached_property
    def _f(self) -> DataTerm:
        return cast(DataTerm, stack(self._new_terms))

    def _new_terms(self) -> list[DataTerm]:
        return [
            DataTerm(problem.rows(), design, problem.total_rows)
            for design, problem in zip(self._designs, self.problems, strict=True)
        ]

    def _stacked_problem(self, settings: Settings) -> StackedProblem:
        one = self.problems[0]
        return StackedProblem(settings, one.shard, one.total_rows, one.share, one.graph)
