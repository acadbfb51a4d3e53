"""solution.json, and what run.json says of a job that solves the sites' own problems."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsadmm.job.outcome import Outcome
from dsadmm.job.plan import SOLVE, Job
from dsadmm.linalg.arrays import Array
from dsadmm.solving.layout import entries_of

FORMAT_VERSION = 1
_SETTINGS = ("tol", "max_rounds", "patience", "peers", "topology", "seed")  # that apply


def shared_values(outcome: Outcome) -> dict[str, Array]:
    """Return each shared variable's value. There are none if the job has found no point."""
    if outcome.model is None:
        return {}
    x = outcome.model + 0.0  # which turns -0.0 into 0.0
    entries = entries_of(outcome.variables)
    return {name: x[entries[name]].reshape(shape) for name, shape in outcome.variables.items()}


def solution_json(job: Job, outcome: Outcome) -> dict[str, Any] | None:
    """Return the contents of solution.json, or None if the job has none."""
    if job.analysis != SOLVE or outcome.model is None:
        return None
    return {
        "format_version": FORMAT_VERSION,
        "job": job.id,
        "status": str(outcome.status),
        "objective": outcome.objective,
        "variables": {name: value.tolist() for name, value in shared_values(outcome).items()},
    }


def with_solution(record: dict[str, Any], job: Job, outcome: Outcome) -> dict[str, Any]:
    """Return the record with a solve's own keys, and without the settings that only a fit has."""
    settings = {name: record["settings"][name] for name in _SETTINGS} | {"warm": job.warm}
    record = record | {"analysis": SOLVE, "settings": settings}
    if outcome.chosen.get("sense") == "maximize":
        record |= {"lower_bound": None, "upper_bound": outcome.lower_bound}
    if (agreement := outcome.findings.agreement) is not None:
        record["solution"] = {
            "variables": {name: list(shape) for name, shape in outcome.variables.items()},
            "largest_disagreement": agreement.largest_disagreement,
            "disagreement_in": _entry_name(outcome, agreement.place),
            "primal_residual": agreement.primal_residual,
            "dual_residual": agreement.dual_residual,
            "accepted_by_all": agreement.is_feasible,
        }
    return record


def _entry_name(outcome: Outcome, place: int) -> str:
    """Return a name such as `flow[2, 0]` for one entry of the shared vector."""
    for name, entries in entries_of(outcome.variables).items():
        if place < entries.stop:
            return entry_name(name, outcome.variables[name], place - entries.start)
    return ""


def entry_name(variable: str, shape: tuple[int, ...], place: int) -> str:
    """Return the name of a variable's entry. Its `place` counts row by row."""
    if not shape:
        return variable
    return f"{variable}[{', '.join(map(str, np.unravel_index(place, shape)))}]"
