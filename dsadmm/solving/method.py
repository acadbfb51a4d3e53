"""The stage that solves the sites' problem by DS-ADMM, extrapolated and with adapting penalties."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dsadmm.algorithms.ds_admm import POSITION_ROWS
from dsadmm.algorithms.extrapolation import Anderson
from dsadmm.algorithms.travel import Travel
from dsadmm.linalg.arrays import Array
from dsadmm.protocol.stages import Iterate, Loop, Stage, Sum, Tell
from dsadmm.solving.agent import AgentSetup, PartAgent, PartVariables
from dsadmm.solving.bounds import Bounds
from dsadmm.solving.conflicts import Projections
from dsadmm.solving.layout import Layout
from dsadmm.solving.residuals import Tangents
from dsadmm.solving.runaway import Rays
from dsadmm.solving.steering import Cycle, Decision, Ending, Steering

# The journal keeps the sums of one step of the `Loop`, and forgets them when that step ends.
_CYCLES_IN_A_STEP = 25
_MOST_CYCLES_WITHOUT_COSTS = 200


@dataclass(frozen=True)
class Run:
    """All that one step of the loop hands on to the next. Only the root uses its `steering`."""

    variables: PartVariables
    penalties: Array
    steering: Steering
    ending: Ending | None = None


@dataclass(frozen=True)
class Method:
    """DS-ADMM at one site.

    `draft_solution` is called before each sum that may end the job with a solution.
    """

    setup: AgentSetup
    layout: Layout
    draft_solution: Callable[[PartAgent], None]

    def solve(self, position: Array, penalties: Array) -> Stage[Ending]:
        """Iterate from this position, until the root ends the run."""
        variables = PartVariables.at(position, self.setup)
        steering = Steering.first(self.layout, penalties, self.setup.settings.tol)
        first = Run(variables, penalties, steering)
        run = yield from Loop(first, self._some_cycles, lambda run: run.ending is not None)
        assert run.ending is not None
        return run.ending

    def _some_cycles(self, run: Run) -> Stage[Run]:
        agent = PartAgent(self.setup, run.variables, run.penalties)
        ending = None
        for _ in range(_CYCLES_IN_A_STEP):
            ending = yield from self._cycle(agent, run.steering)
            if ending is not None:
                break
        return replace(run, variables=agent.state, penalties=agent.penalties, ending=ending)

    def _cycle(self, agent: PartAgent, root: Steering) -> Stage[Ending | None]:
        """Measure one iteration, go on iterating while that is summed, and then obey the root."""
        yield from Iterate(agent, agent.period)
        term = Cycle(Tangents.of(agent), Travel.of(agent), agent.measure_residual())
        decision = yield from self._ask(root, term, root.after_cycle, beside=agent)
        check = decision
        if decision.wants_confirmation:
            check = yield from self._confirm(agent, root)
        elif decision.heading is not None:
            check = yield from self._ask(root, Rays.of(agent, decision.heading), root.after_rays)
        elif decision.suspects_conflict:
            check = yield from self._look_for_a_conflict(root)
        # Only the round limit can stop an agent in the middle of an iteration.
        if check.ending is None and agent.between_iterations:
            _obey(agent, decision)
        return check.ending

    def _confirm(self, agent: PartAgent, root: Steering) -> Stage[Decision]:
        """With the agents standing still, measure them again, and then bound the optimum."""
        decision = yield from self._ask(root, Tangents.of(agent), root.after_confirmation)
        if decision.proposal is None:
            return decision
        bounds = Bounds.of(agent, decision.proposal)
        self.draft_solution(agent)
        at_limit = partial(root.after_bounds, is_last=True)
        return (yield from self._ask(root, bounds, root.after_bounds, at_limit=at_limit))

    def _look_for_a_conflict(self, root: Steering) -> Stage[Decision]:
        """Run DS-ADMM afresh without the sites' costs, until it shows whether they can agree."""
        yield from Tell("checking the constraints")
        setup = replace(self.setup, has_costs=False)
        start = PartVariables.at(np.zeros((POSITION_ROWS, self.layout.dimension)), setup)
        agent = PartAgent(setup, start, 1 / self.layout.units**2)
        anderson = Anderson.for_positions_of(start.position.size)
        answer = partial(root.after_projections, anderson=anderson)
        for _ in range(_MOST_CYCLES_WITHOUT_COSTS):
            yield from Iterate(agent, agent.period)
            term = Projections(Tangents.of(agent), agent.measure_residual())
            decision = yield from self._ask(root, term, answer, beside=agent)
            if decision.move is None:
                break
            agent.extrapolate(decision.move)
        yield from Tell("solving")
        return decision

    def _ask(
        self,
        root: Steering,
        term: Any,
        answer: Callable[[Any], Decision],
        beside: PartAgent | None = None,
        at_limit: Callable[[Any], Decision] | None = None,
    ) -> Stage[Decision]:
        """Take one sum, and report the figures of its answer.

        Only the root calls `answer`, or `at_limit` in its place if the rounds have run out. An
        agent that is given as `beside` goes on iterating while the sum travels.
        """
        decision = yield from Sum(
            term,
            answer,
            Decision,
            beside=beside,
            may_end=lambda decision: decision.ending is not None,
            answer_at_limit=at_limit or root.at_the_limit,
        )
        figures = decision.figures
        if self.layout.is_gain and "objective" in figures:
            figures = figures | {"objective": -figures["objective"]}
        yield from Tell(figures=figures, is_final=decision.ending is not None)
        return decision


def _obey(agent: PartAgent, decision: Decision) -> None:
    """Make the changes with which the root has answered a cycle."""
    if decision.restarts_travel:
        agent.mark_origin()
    if decision.penalties is not None:
        agent.change_penalties(decision.penalties)
    if decision.move is not None:
        agent.extrapolate(decision.move)
