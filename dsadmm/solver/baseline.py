"""The stage that fits by a baseline, such as NIDS. `algorithms.baselines` lists their agents."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.linalg.arrays import Pack
from dsadmm.linalg.metric import Scalar
from dsadmm.protocol.stages import Stage, Sum
from dsadmm.solver.fit import Fit
from dsadmm.solver.progress import iterate_unchanged
from dsadmm.solver.sums import Result


@dataclass(frozen=True)
class Survey:
    """The constants that decide a baseline's step. Their sum keeps the largest of each."""

    constants: Pack

    def merge(self, other: Survey) -> Survey:
        return Survey({k: np.maximum(v, other.constants[k]) for k, v in self.constants.items()})


def baseline(fit: Fit) -> Stage[Result]:
    """Fit by the baseline that the settings name, with a safe step unless they give one."""
    from dsadmm.algorithms.baselines import BASELINES  # few peers ever need them

    problem = fit.problem
    method = BASELINES[problem.settings.algorithm]
    yield from fit.set_up_plainly()
    constants = method.survey(problem, fit.local.f)
    if constants:
        largest = yield from Sum.of(Survey(constants))
        constants = largest.constants
    agent = method(problem, fit.local.f, fit.local.g, constants)
    fit.chosen |= agent.parameters
    return (yield from iterate_unchanged(fit, agent, Scalar(agent.penalty, problem.dimension)))
