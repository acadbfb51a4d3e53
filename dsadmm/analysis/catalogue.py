"""The analyses that a plan may name. Each is a stage that makes an outcome of a peer's rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from dsadmm.analysis.fitting import fit_a_model
from dsadmm.analysis.preparation import Holding
from dsadmm.errors import InputError
from dsadmm.job.outcome import Outcome
from dsadmm.job.plan import FIT, Plan
from dsadmm.protocol.stages import Stage

Analysis: TypeAlias = Callable[[Plan, Holding], Stage[Outcome]]

ANALYSES: dict[str, Analysis] = {FIT: fit_a_model}


def analysis_named(name: str) -> Analysis:
    """Look an analysis up. Raise InputError if this release has none of that name."""
    if name not in ANALYSES:
        raise InputError(f"this release has no analysis called {name[:40]!r}")
    return ANALYSES[name]
