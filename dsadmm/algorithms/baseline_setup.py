"""What the baselines do before their first round: refuse options, and find where to start."""

from __future__ import annotations

import math

import numpy as np

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.settings import Settings

_TUNING_OPTIONS = ("beta", "metric", "step", "momentum", "mixing_steps")


def refuse_other_options(settings: Settings, title: str, own: tuple[str, ...]) -> None:
    for name in _TUNING_OPTIONS:
        if name not in own and getattr(settings, name) is not None:
            flags = ", ".join(_flag(option) for option in own)
            raise InputError(f"{_flag(name)} does not apply to {title}, which takes {flags}")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def starting_point(problem: LocalProblem, saved: Pack | None) -> Array:
    return saved["x"] if saved else np.zeros(problem.dimension)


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
