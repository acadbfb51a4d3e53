"""The analysis that solves the sum of the sites' own problems."""

from __future__ import annotations

import hashlib
from dataclasses import replace

import numpy as np

from dsadmm.algorithms.ds_admm import POSITION_ROWS
from dsadmm.errors import InputError
from dsadmm.job.findings import Findings
from dsadmm.job.outcome import Outcome, Status
from dsadmm.job.plan import Plan
from dsadmm.notices import Notice
from dsadmm.parts.folder import WarmStart
from dsadmm.parts.site import ProblemSite
from dsadmm.protocol.epoch import CLOSING_SUMS
from dsadmm.protocol.stages import Gather, Stage, Tell
from dsadmm.solver.adaptation import stretch
from dsadmm.solving.agent import AgentSetup, PartAgent
from dsadmm.solving.layout import Layout, Offer
from dsadmm.solving.method import Method
from dsadmm.solving.steering import Ending, Verdict

# After a small change to a problem its multipliers have farther to go than its point, and larger
# penalties move them more quickly. So a fresh job hands on these multiples of its own.
_STIFFER_WHEN_WARM = 2.0
_ENDINGS = {
    Verdict.CONVERGED: (Status.CONVERGED, ""),
    Verdict.OUT_OF_ROUNDS: (Status.MAX_ROUNDS, ""),
    Verdict.INFEASIBLE: (
        Status.INFEASIBLE,
        "each site's constraints can hold, but not all sites' together",
    ),
    Verdict.UNBOUNDED: (
        Status.UNBOUNDED,
        "the objective keeps improving while the shared variables grow without bound",
    ),
}
_AT_THE_LIMIT = Notice.warning(
    "round-limit",
    "the job stopped at its round limit, so the sites may be far from agreeing on an optimum "
    "(see --max-rounds)",
)
_AFRESH = Notice.warning(
    "started-afresh",
    "--warm was given, but the job started afresh: the variables, the peers or the graph have "
    "changed since the last job that converged, or some site does not hold that job",
)


def solve_the_parts(plan: Plan, site: ProblemSite) -> Stage[Outcome]:
    """Minimise the sum of all sites' parts, at the peer that holds this `site`."""
    job, part = plan.job, site.part
    _check_round_limit(plan)
    yield from Tell("setting up")
    warm = _warm_start(plan, site) if job.warm else None
    offer = Offer.of(part.interface, site.name, warm.job if warm else "")
    total = yield from Gather(offer, lambda total: total, Offer)
    layout = Layout.agreed(total)
    site.check_sites(layout.sites)

    setup = AgentSetup(
        part, layout.places_of(part.interface.shapes), job.settings, stretch(job.network.facts)
    )
    position, penalties = np.zeros((POSITION_ROWS, layout.dimension)), layout.penalties
    notices = list(layout.notices)
    if not layout.warm_job:
        warm = None  # some other site can't go on from the same job
    if warm is not None:
        position, penalties = warm.position, warm.penalties
        notices.append(Notice.info("started-warm", f"started from the end of job {warm.job}"))
    elif job.warm:
        notices.append(_AFRESH)

    def draft_solution(agent: PartAgent) -> None:
        if site.keeper is not None:
            factor = _STIFFER_WHEN_WARM if warm is None else 1.0
            next_position, next_penalties = agent.stiffened(factor)
            start = WarmStart(job.id, _setting(plan, site), next_position, next_penalties)
            site.keeper.draft(start, part.own_variables())

    yield from Tell("solving")
    ending = yield from Method(setup, layout, draft_solution).solve(position, penalties)
    outcome = _outcome(ending, layout)
    if outcome.status is Status.MAX_ROUNDS:
        notices.append(_AT_THE_LIMIT)
    chosen = outcome.chosen | {"start": "fresh" if warm is None else "warm"}
    return replace(outcome, notices=tuple(notices), chosen=chosen)


def _check_round_limit(plan: Plan) -> None:
    """Refuse a limit with no room for the first sum, one iteration and the closing sums."""
    fewest = (1 + CLOSING_SUMS) * plan.job.network.facts.sum_rounds + PartAgent.period
    if plan.job.settings.max_rounds < fewest:
        raise InputError(f"--max-rounds must be at least {fewest} on this graph")


def _warm_start(plan: Plan, site: ProblemSite) -> WarmStart | None:
    """Return the site's stored warm start, if it was made with the same variables and graph."""
    stored = site.keeper.warm_start() if site.keeper else None
    return stored if stored is not None and stored.setting == _setting(plan, site) else None


def _setting(plan: Plan, site: ProblemSite) -> str:
    """Return a digest of what must stay the same at this site, for its iterates to serve again."""
    names = [member.name for member in plan.job.members]
    row = sorted((names[j], round(weight, 12)) for j, weight in plan.placement.row.items())
    interface = site.part.interface
    setting = (sorted(names), row, sorted(interface.shapes.items()), interface.needs_scalar_penalty)
    return hashlib.sha256(repr(setting).encode()).hexdigest()


def _outcome(ending: Ending, layout: Layout) -> Outcome:
    status, reason = _ENDINGS[Verdict(ending.verdict)]
    sign = -1 if layout.is_gain else 1
    outcome = Outcome(
        status,
        reason=reason,
        chosen={"algorithm": "ds-admm", "sense": "maximize" if layout.is_gain else "minimize"},
        findings=Findings(agreement=ending.agreement),
        variables=layout.shapes,
    )
    if status not in (Status.CONVERGED, Status.MAX_ROUNDS):
        return outcome
    return replace(
        outcome,
        model=ending.x,
        objective=sign * ending.objective,
        lower_bound=None if ending.lower_bound is None else sign * ending.lower_bound,
        certified=ending.is_certified,
    )
