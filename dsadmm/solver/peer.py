"""One peer's side of a fit, once it iterates."""

from __future__ import annotations

import numpy as np

from dsadmm.algorithms.agent import Agent
from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm.algorithms.newton import NewtonRequest, NewtonRows, NewtonTerm
from dsadmm.algorithms.objective import Objective
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.linalg.metric import Metric, from_pack
from dsadmm.linalg.moments import ColumnSums, Frame
from dsadmm.solver.adaptation import FIRST_MEMORY, measure_curvature
from dsadmm.solver.root import RootSolver
from dsadmm.solver.sums import Decision, Progress, Revision, RootState, Sum


class PeerSolver:
    """An agent, its terms of the progress sums, and what it does with the root's decisions.

    Every peer has a `root`, but only the tree's root is ever asked for an answer.
    """

    def __init__(
        self,
        local: Objective,
        agent: Agent,
        rho: Metric,
        root: RootSolver,
        parameters: dict[str, float],
        begin: RootState | None = None,
    ) -> None:
        self.local, self.agent, self._rho, self._root = local, agent, rho, root
        self._parameters = parameters
        self._described = begin is not None
        begin = begin or RootState(0, np.zeros(rho.dimension), FIRST_MEMORY)
        self._earlier, self._candidate, self._memory = (
            begin.iteration,
            begin.candidate,
            begin.memory,
        )
        self._asked = Decision({})
        self._newton: NewtonRows | None = None

    def progress(self, last: bool = False) -> Sum[Progress, Decision]:
        """The next progress sum. The `last` must give a result."""
        local, agent, x, asked = self.local, self.agent, self._candidate, self._asked
        f, u = local.f, agent.estimate()
        p, own_offset = f.design.times(u), local.frame.model_out(u - x)
        theta, request = f.duals(p), asked.revision and asked.revision.measure
        window = agent.window if isinstance(agent, DSADMM) and not last else None
        term = Progress(
            loss=f.value(x),
            offset=u - x,
            scatter=float(own_offset @ own_offset),
            tangent=f.minorant(theta, p),
            columns=None if self._described else ColumnSums.of(local.problem.shard, full=False),
            loss_at_mean=None if asked.mean is None else f.value(asked.mean),
            curvature=measure_curvature(local, request, x) if request and not last else None,
            travel=window.travel(self._rho) if window else None,
            newton=self._linearise(asked.newton, p, theta) if asked.newton and not last else None,
        )
        # The agent goes on during the sum, so its count is read when the root answers.
        decide = self._root.conclude if last else self._root.decide
        return Sum(term, lambda total: decide(total, x, self._rho, self._iteration), Decision)

    def apply(self, decision: Decision) -> None:
        """Called on every peer, between the same two iterations."""
        assert decision.candidate is not None
        self._asked, self._candidate, self._described = decision, decision.candidate, True
        if decision.revision is not None and isinstance(self.agent, DSADMM):
            self._revise(self.agent, decision.revision)

    def state(self) -> Pack:
        """What to start from after a restart, in the data's own units and free of the metric."""
        return self.local.save(self.agent.state()) | {
            "candidate": self.local.frame.model_out(self._candidate),
            "memory": self._memory,
            "stamp": np.array([self._iteration], dtype=float),
        }

    def estimate(self) -> Array:
        """This peer's u_i, in the data's own units."""
        return self.local.frame.model_out(self.agent.estimate())

    def describe(self) -> dict[str, str | float]:
        """What the peers chose."""
        choices = self._root.choices
        chosen: dict[str, str | float] = {"tol": choices.tol, **self._parameters}
        if isinstance(self.agent, DSADMM):
            chosen["metric"] = choices.metric
        if choices.adaptive:
            chosen["metric_scale"], chosen["metric_changes"] = self._memory[:2].tolist()
        return chosen

    @property
    def _iteration(self) -> int:
        return self._earlier + self.agent.iterations

    def _revise(self, agent: DSADMM, revision: Revision) -> None:
        self._memory, rho = revision.memory, self._rho
        if revision.average:
            agent.move_to_average()
        if revision.metric is not None:
            self._rho = self.local.rho(from_pack(revision.metric))
        elif revision.rescale is not None:
            self._rho = rho.scaled(revision.rescale)
        if self._rho is not rho:
            agent.change_metric(self.local.proxes(self._rho))
        if revision.new_window:
            agent.open_window()

    def _linearise(self, request: NewtonRequest, p: Array, theta: Array) -> NewtonTerm:
        if self._newton is None:
            centre, local = self._asked.centre, self.local
            centred = local if centre is None else Objective(local.problem, Frame(centre))
            self._newton = NewtonRows(centred.f)
        return self._newton.term(request, p, theta)
