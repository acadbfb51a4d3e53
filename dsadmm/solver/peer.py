"""One peer's side of a fit, once it iterates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsadmm.algorithms.agent import Agent
from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm.algorithms.newton import NewtonRequest, NewtonRows, NewtonTerm
from dsadmm.algorithms.objective import Objective, Quadratic
from dsadmm.linalg.arrays import Array, Pack, symmetric
from dsadmm.linalg.lasting import Lasting
from dsadmm.linalg.metric import Metric, from_pack
from dsadmm.linalg.moments import Frame
from dsadmm.solver.adaptation import measure_curvature
from dsadmm.solver.root import RootSolver
from dsadmm.solver.sums import Decision, Progress, Revision, Snapshot, Start, Sum


class PeerSolver(Lasting):
    """An agent, its terms of the progress sums, and what it does with the root's decisions.

    Every peer has a `root`, but only the tree's root is ever asked for an answer.
    """

    lasting = ("_jumps",)

    def __init__(
        self,
        local: Objective,
        agent: Agent,
        rho: Metric,
        root: RootSolver,
        begin: Start,
        parameters: dict[str, float] | None = None,
        constants: Pack | None = None,
    ) -> None:
        self.local, self.agent, self._rho, self.root = local, agent, rho, root
        self._parameters, self._constants = parameters or {}, constants or {}
        self._described = begin.is_described
        self._earlier = self._decided_at = begin.iteration
        self._memory, self._asked = begin.revision.memory, begin.first
        self._rows: NewtonRows | None = None
        self._own: NewtonTerm | None = None  # this peer's part of the last sum
        self._last_point: Array | None = None  # where that was taken
        self._jumps = 0
        self._rescales = np.zeros(0)
        self.origin: Snapshot | None = None  # if it has gone back to one
        # The rounds before the first sum, if that would tell something without an iteration.
        self.first_pause: int | None = None if self._asked.newton is None else 0

    def progress(self, last: bool = False) -> Sum[Progress, Decision]:
        """The next progress sum. The `last` must give a result."""
        local, agent, x, asked = self.local, self.agent, self._candidate, self._asked
        f, u, request = local.f, agent.estimate(), asked.revision and asked.revision.measure
        self.root.choices.check(asked.newton.columns if asked.newton else None)
        own = tangent = None
        if not asked.leading:
            p = f.design.times(u)
            own = p, f.duals(p)
            tangent = f.minorant(own[1], f.rows.heights(own[1], p))
        self._own = newton = self._newton_rows().term(asked.newton, own) if asked.newton else None
        last_model, local.quadratic = local.quadratic, None
        if asked.leading and newton and newton.triangle is not None:
            local.quadratic = Quadratic(x, newton.slope, symmetric(newton.triangle))
        elif asked.leading and newton and last_model:
            local.quadratic = Quadratic(x, newton.slope, last_model.hessian)
        window = agent.window if isinstance(agent, DSADMM) else None
        term = Progress(
            *((newton.loss, newton.score) if asked.leading and newton else f.value_and_score(x)),
            scatter=float(np.square(local.frame.model_out(u - x)).sum()),
            tangent=tangent,
            columns=None if self._described else local.problem.column_sums(full=False),
            loss_at_mean=f.value(asked.mean) if asked.mean is not None and last else None,
            curvature=measure_curvature(local, request, x) if request and not last else None,
            travel=window.travel(self._rho) if window else None,
            newton=newton,
            offset=u - x,
        )
        # The agent goes on during the sum, so its count is read when the root answers.
        decide = self.root.decide
        return Sum(term, lambda total: decide(total, x, self._rho, self._iteration, last), Decision)

    def apply(self, decision: Decision) -> None:
        """Called on every peer in the same round. Within an iteration, DS-ADMM is left alone."""
        agent, request, problem = self.agent, self._asked.newton, self.local.problem
        self._asked, self._described, self._decided_at = decision, True, self._iteration
        self._last_point = request.point if request else None
        if not (isinstance(agent, DSADMM) and agent.between_iterations):
            return
        if decision.revision is not None:
            self._revise(agent, decision.revision)
        if decision.jump is not None:
            assert request and request.point is not None and self._own
            agent.jump(
                request.point,
                self._own.gradient,
                decision.jump,
                problem.share * problem.graph.peers,
            )
            self._jumps += 1

    def state(self) -> Pack:
        """What to start from after a restart, in the data's own units and free of the metric.

        The tilts are dropped: saved at different moments, they would not sum to zero.
        """
        request, point, barrier = self._asked.newton, self._candidate, 0.0
        if self.root.choices.jumps and request and request.point is not None:
            point, barrier = request.point, request.barrier
        is_a_step = self._asked.leading and request and request.step is not None and not barrier
        start = self._last_point if is_a_step and self._last_point is not None else point
        return self.local.save(self.agent.state()) | {
            "candidate": self.local.frame.model_out(point),
            "barrier": np.array(barrier),
            "step": self.local.frame.model_out(point - start),
            "memory": self._memory,
            "stamp": np.array([self._decided_at], dtype=float),
        }

    def end(self, decision: Decision) -> None:
        """Later snapshots hold the fit's result in place of its iterates."""
        self._asked = replace(self._asked, figures=decision.figures, result=decision.result)

    @property
    def takes_snapshots(self) -> bool:
        """Only Newton's method with no barrier keeps its course from a point alone."""
        asked = self._asked
        return asked.ended or not asked.leading or bool(asked.newton and asked.newton.barrier)

    def snapshot(self, pause: int) -> Snapshot:
        """Between two iterations, and `pause` rounds before a sum."""
        asked, parts = self._asked, self.saved() | self.root.saved()
        if not asked.ended:
            parts |= self.agent.saved() | self.local.warm_starts()
            parts |= self._rows.saved() if asked.newton and self._rows else {}
        revision = Revision(
            self._memory, measure=asked.revision.measure if asked.revision else None
        )
        left = replace(asked, pause=pause, revision=revision, jump=None)
        return Snapshot(self._iteration, left, parts, self._constants, self._rescales)

    def go_back(self, snapshot: Snapshot) -> None:
        """Its agent has been made with the snapshot's metric and warm starts."""
        self.origin, self.first_pause = snapshot, snapshot.asked.pause
        self._rescales = snapshot.rescales
        self.recall(snapshot.parts)
        self.agent.recall(snapshot.parts)
        if NewtonRows.is_in(snapshot.parts):
            self._newton_rows().recall(snapshot.parts)

    def linearise_again(self) -> None:
        """Where a saved Newton step began, so that the first sum gives its dual point."""
        request = self._asked.newton
        if request and request.point is not None and request.step is not None:
            self._newton_rows().term(NewtonRequest(request.point - request.step))

    def estimate(self) -> Array:
        """This peer's u_i, in the data's own units."""
        return self.local.frame.model_out(self.agent.estimate())

    def describe(self) -> dict[str, str | float]:
        """What the peers chose."""
        choices = self.root.choices
        chosen: dict[str, str | float] = {"tol": choices.tol, **self._parameters}
        if isinstance(self.agent, DSADMM):
            chosen["metric"] = choices.metric
        if choices.adaptive:
            chosen["metric_scale"], chosen["metric_changes"] = self._memory[:2].tolist()
            chosen["jumps"] = self._jumps
        return chosen

    @property
    def _iteration(self) -> int:
        return self._earlier + self.agent.iterations

    @property
    def _candidate(self) -> Array:
        assert self._asked.candidate is not None
        return self._asked.candidate

    def _revise(self, agent: DSADMM, revision: Revision) -> None:
        self._memory, rho = revision.memory, self._rho
        if revision.average:
            agent.move_to_average()
        if revision.metric is not None:
            self._rho, self._rescales = self.local.rho(from_pack(revision.metric)), np.zeros(0)
        elif revision.rescale is not None:
            self._rho = rho.scaled(revision.rescale)
            self._rescales = np.append(self._rescales, revision.rescale)
        if self._rho is not rho:
            agent.change_metric(self.local.proxes(self._rho))
        if revision.new_window:
            agent.open_window()

    def _newton_rows(self) -> NewtonRows:
        if self._rows is None:
            centre, local = self._asked.centre, self.local
            centred = local if centre is None else Objective(local.problem, Frame(centre))
            self._rows = NewtonRows(centred.f)
        return self._rows
