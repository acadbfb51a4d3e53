"""One peer's part in a job: the protocol's node, running the analysis that the plan names."""

from __future__ import annotations

import hashlib
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from dsadmm import __version__
from dsadmm.analysis.catalogue import analysis_named
from dsadmm.analysis.preparation import Holding, rows_used
from dsadmm.errors import InputError, SolverError
from dsadmm.job.outcome import Outcome, Status
from dsadmm.job.plan import Plan
from dsadmm.linalg.arrays import Shard, checksum
from dsadmm.parts.site import ProblemSite
from dsadmm.protocol.journal import Journal, Shelf
from dsadmm.protocol.mailbox import Outgoing
from dsadmm.protocol.node import Checkpoint, Ending, Node, NodeConfig
from dsadmm.protocol.stages import Diverged

Source: TypeAlias = (
    "Holding | ProblemSite"  # what a peer brings to a job: rows, or a part of a problem
)


class Participant(Node[Outcome]):
    """A node that runs a plan's analysis, and ends with an `outcome` even if that fails.

    The gRPC peer and the simulator both drive this class.
    """

    def __init__(
        self,
        plan: Plan,
        source: Source,
        checkpoint: Checkpoint | None = None,
        shelf: Shelf | None = None,
    ) -> None:
        self.plan = plan
        self.outcome: Outcome | None = None
        # An error in a site's own problem is told to all, and so must lose its details first.
        self._hiding_details = (
            source.hiding_error_details if isinstance(source, ProblemSite) else nullcontext
        )
        job = plan.job
        config = NodeConfig(
            job=job.id,
            placement=plan.placement,
            depth=job.network.facts.depth,
            max_rounds=job.settings.max_rounds,
            lean=job.settings.is_lean,
        )
        program = partial(analysis_named(job.analysis), plan, source)
        journal = Journal(shelf, partial(_fingerprint, plan, source))
        super().__init__(config, program, journal, checkpoint)

    @property
    def ready(self) -> bool:
        return super().ready and self.outcome is None

    def step(self) -> Outgoing:
        try:
            with self._hiding_details():
                outgoing = super().step()
        except Diverged:
            self.end(Status.DIVERGED, "the iterates grew without bound. Use the default step")
        except InputError as error:
            self.end(Status.FAILED, str(error), bad_input=True)
        except SolverError as error:
            self.end(Status.FAILED, f"at peer {self.plan.member.name}: {error}")
        else:
            if self.ending is not None:
                self.outcome = self._completed(self.ending)
            return outgoing
        return Outgoing(messages={}, refused={})

    def end(self, status: Status, reason: str, bad_input: bool = False) -> None:
        """End the job here and now. The neighbours learn of it by asking."""
        if self.outcome is None:
            self.outcome = self._with_counts(Outcome(status, reason=reason, bad_input=bad_input))

    def _completed(self, ending: Ending[Outcome]) -> Outcome:
        """Add the tally to the analysis's outcome, with a last column for each peer's rows."""
        outcome = ending.result
        rows = [member.rows for member in self.plan.job.members]
        if outcome.encoding is not None:
            rows = rows_used(outcome.encoding, self.plan.job)
        return self._with_counts(replace(outcome, tally=np.column_stack([ending.tally, rows])))

    def _with_counts(self, outcome: Outcome) -> Outcome:
        stats = self.stats
        return replace(
            outcome,
            rounds=stats.rounds,
            iterations=stats.iterations,
            epoch=self.epoch,
            history=stats.history(),
        )


def _fingerprint(plan: Plan, source: Source) -> str:
    """Return a digest of all that the analysis depends on, except its round limit and patience."""
    job = plan.job
    if isinstance(source, Shard):
        extras = source.extras
        rows = repr((source.X.shape, list(extras), checksum(source.X, source.y, *extras.values())))
    elif isinstance(source, ProblemSite):
        rows = source.fingerprint(job.warm)
    else:
        # The summary changes with the site's policy, too.
        rows = repr((source.digest, source.order, source.summary()))
    settings = job.settings.to_json() | {"max_rounds": None, "patience": None}
    members = [(member.name, member.rows, round(member.share, 12)) for member in job.members]
    terms = job.analysis, settings, members, job.network.facts, job.encoding, job.read, job.left_out
    return hashlib.sha256(repr((__version__, plan.placement, terms, rows)).encode()).hexdigest()
