"""What the baselines share: refusing options, finding a safe step, and an agent's basics."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.settings import Settings

_TUNING_OPTIONS = ("beta", "metric", "step", "momentum", "mixing_steps")


class BaselineAgent:
    """Its `state` has the estimate `x` and the count of `iterations`. Its messages are exact."""

    state: Any
    coding = None
    parameters: dict[str, float]  # as run.json gives them
    penalty: float  # of a prox that would step as far as this method does

    def __init__(self, problem: LocalProblem) -> None:
        self.period, self.shape = 1, (1, problem.dimension)

    @property
    def between_iterations(self) -> bool:
        return True

    @property
    def iterations(self) -> int:
        return self.state.iterations

    def estimate(self) -> Array:
        return self.state.x

    def row_slopes(self) -> Array | None:
        return self.state.row_slopes


def refuse_other_options(settings: Settings, title: str, own: tuple[str, ...]) -> None:
    for name in _TUNING_OPTIONS:
        if name not in own and getattr(settings, name) is not None:
            flags = ", ".join(_flag(option) for option in own)
            raise InputError(f"{_flag(name)} does not apply to {title}, which takes {flags}")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def survey_curvature(problem: LocalProblem) -> Pack:
    """The mean eigenvalue of XᵢᵀXᵢ/m, with the intercept's column of ones."""
    X = problem.shard.X
    trace = (X * X).sum() + problem.settings.intercept * X.shape[0]
    return {"curvature": np.array([trace / (problem.total_rows * max(problem.dimension, 1))])}


def default_penalty(problem: LocalProblem, constants: Pack) -> float:
    """A β on the data's scale, stiffer on a graph that mixes slowly. Any β converges."""
    return 0.1 * largest(constants, "curvature") / math.sqrt(1 - problem.graph.lambda_2)


def largest(constants: Pack, name: str) -> float:
    """A surveyed constant. It is zero only if every feature is, and then any value will do."""
    return float(constants[name][0]) or 1.0
