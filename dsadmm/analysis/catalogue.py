"""The analyses that a plan may name. Each is a stage that makes an outcome of what peers hold."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

from dsadmm.analysis.fitting import fit_a_model
from dsadmm.errors import InputError
from dsadmm.job.outcome import Outcome
from dsadmm.job.plan import FIT, SOLVE, Plan
from dsadmm.protocol.stages import Stage

# The second argument is what the peer holds: its rows, or for SOLVE its part of a problem.
Analysis: TypeAlias = Callable[[Plan, Any], Stage[Outcome]]


def _solve_the_parts(plan: Plan, holder: Any) -> Stage[Outcome]:
    from dsadmm.analysis.solving import solve_the_parts  # late, so that a peer starts quickly

    return solve_the_parts(plan, holder)


ANALYSES: dict[str, Analysis] = {FIT: fit_a_model, SOLVE: _solve_the_parts}


def analysis_named(name: str) -> Analysis:
    """Look an analysis up. Raise InputError if this release has none of that name."""
    if name not in ANALYSES:
        raise InputError(f"this release has no analysis called {name[:40]!r}")
    return ANALYSES[name]
