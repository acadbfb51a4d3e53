"""Solving the sites' own problems from Python. See docs/reference/problems.md."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dsadmm.errors import InputError, JobFailed
from dsadmm.job.outcome import Outcome, Status
from dsadmm.job.plan import SOLVE, Job
from dsadmm.linalg.arrays import Array
from dsadmm.notices import warn_of
from dsadmm.parts.definition import part_of
from dsadmm.parts.folder import InMemory, WarmStart
from dsadmm.parts.part import BadPart, Part
from dsadmm.parts.process import PartProcess
from dsadmm.parts.site import ProblemSite
from dsadmm.settings import Settings
from dsadmm.wire.tls import Credentials
from dsadmm_orchestrator.jobs import findings
from dsadmm_orchestrator.jobs import problems as sites
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.inventory import read_inventory
from dsadmm_orchestrator.jobs.planning import JobOptions
from dsadmm_orchestrator.jobs.record import build_record, write_results
from dsadmm_orchestrator.jobs.solution import shared_values, solution_json
from dsadmm_orchestrator.jobs.watching import cancelled_on_interrupt, follow

_VERDICTS = (Status.CONVERGED, Status.MAX_ROUNDS, Status.INFEASIBLE, Status.UNBOUNDED)


@dataclass(frozen=True)
class Solution:
    """What a solve has found. An infeasible or unbounded one has no objective or variables."""

    status: str  # "converged", "max-rounds", "infeasible" or "unbounded"
    objective: float | None
    variables: dict[str, Array]  # the shared ones
    certified: bool
    rounds: int
    # All of each simulated site's variables, by the site's name, if the job has converged.
    sites: dict[str, dict[str, Array]] = field(repr=False)
    record: dict[str, Any] = field(repr=False)  # all of run.json
    _json: dict[str, Any] | None = field(repr=False)
    _warm_starts: dict[str, WarmStart | None] = field(repr=False)

    def save(self, folder: str | Path) -> None:
        """Write solution.json and run.json, as the command line does."""
        write_results(Path(folder), self.record, None, solution=self._json)


def solve(
    problems: Sequence[Any] | Mapping[str, Any] | None = None,
    *,
    peers: Sequence[str] | None = None,
    inventory: str | Path | None = None,
    tls_dir: str | Path | None = None,
    warm: bool | Solution = False,
    topology: str | Path | None = None,
    seed: int = 0,
    tol: float | None = None,
    max_rounds: int = Settings.max_rounds,
    patience: float = Settings.patience,
) -> Solution:
    """Minimise the sum of the sites' problems, by DS-ADMM.

    `problems` has one for each peer to simulate, in a list or by name. Each is a CVXPY problem with
    its shared variables as a pair, a dict with `shape` and `f` or `g`, or a problem file's path.
    `warm` may then be an earlier solution. Without `problems`, the running `peers` or those of the
    `inventory` solve their own, and `warm=True` starts from where their last job ended.

    Raises InputError for a problem that can't be used, and PeerError if the job fails.
    """
    if sum(each is not None for each in (problems, peers, inventory)) != 1:
        raise InputError("give one of these: problems to simulate, running peers, or an inventory")
    if problems is not None and warm is True:
        raise InputError("simulated peers remember nothing: give the earlier Solution as `warm`")
    settings = Settings(tol=tol, max_rounds=max_rounds, patience=patience)
    spec = None if topology is None else str(topology)
    options = JobOptions(settings, topology=spec, seed=seed, analysis=SOLVE, warm=bool(warm))
    if problems is not None:
        return _simulate(_by_name(problems), options, warm if isinstance(warm, Solution) else None)
    credentials = Credentials.load(None if tls_dir is None else str(tls_dir), None, None, None)
    listed = None if inventory is None else read_inventory(inventory)
    with Fleet(listed.endpoints if listed else list(peers or ()), credentials) as fleet:
        fleet.roll_call()
        with cancelled_on_interrupt(fleet):
            job, outcome = follow(sites.start(options, fleet, listed), fleet.named)
    return _solution(job, outcome, None, {})


def _by_name(problems: Sequence[Any] | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(problems, Mapping):
        named = {str(name): problem for name, problem in problems.items()}
    elif isinstance(problems, Sequence) and not isinstance(problems, str):
        named = {f"peer-{index}": problem for index, problem in enumerate(problems)}
    else:
        raise InputError("problems must be a list with one for each site, or a dict by site")
    if not named:
        raise InputError("there are no problems to solve")
    return named


def _simulate(problems: dict[str, Any], options: JobOptions, last: Solution | None) -> Solution:
    starts = last._warm_starts if last else {}
    keepers = {name: InMemory(starts.get(name)) for name in problems}
    with ExitStack() as stack:
        simulated = []
        for name, problem in problems.items():
            try:
                part = _part(problem, options.settings.patience)
            except BadPart as error:
                raise InputError(f"site {name}: {error}") from None
            stack.callback(part.close)
            # The caller holds every site's problem, and so may see an error's details.
            simulated.append(ProblemSite(name, part, keepers[name], lambda error: error.details))
        job, outcome, seconds = sites.simulate(options, simulated)
    return _solution(job, outcome, seconds, keepers if outcome.status is Status.CONVERGED else {})


def _part(problem: Any, patience: float) -> Part:
    if isinstance(problem, str | os.PathLike):
        if not os.path.isfile(problem):
            raise BadPart(f"{os.fspath(problem)}: no such file")
        process = PartProcess(os.path.abspath(problem))
        process.wait_until_ready(patience)
        return process
    if isinstance(problem, tuple | list) and len(problem) == 2:
        return part_of({"problem": problem[0], "shared": problem[1]})
    if isinstance(problem, Mapping):
        return part_of(problem)
    raise BadPart("give a pair (problem, shared), a dict with `shape` and `f` or `g`, or a path")


def _solution(
    job: Job, outcome: Outcome, seconds: float | None, keepers: dict[str, InMemory]
) -> Solution:
    if outcome.bad_input:
        raise InputError(outcome.reason)
    if outcome.status not in _VERDICTS:
        raise JobFailed(f"the job {outcome.status}: {outcome.reason}")
    record = build_record(job, outcome, None, seconds)
    warn_of(findings.notices_of(record))
    return Solution(
        str(outcome.status),
        outcome.objective,
        shared_values(outcome),
        outcome.certified,
        outcome.rounds,
        {name: keeper.variables for name, keeper in keepers.items()},
        record,
        solution_json(job, outcome),
        {name: keeper.drafted for name, keeper in keepers.items()},
    )
