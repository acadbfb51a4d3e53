"""Newton's method and L-BFGS as a server would run them, with the spanning tree for the server.

A step takes one sum. Only the tree's edges carry messages: each term up, and each point down.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsadmm.algorithms.compatibility import FULL_AT_MOST
from dsadmm.algorithms.newton_rows import NewtonRows
from dsadmm.algorithms.objective import Objective
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.errors import SolverError
from dsadmm.linalg.moments import ColumnSums, Moments
from dsadmm.protocol.packing import pack
from dsadmm.protocol.sizes import message_bytes, payload_bytes
from dsadmm.solver.lbfgs import lbfgs_steps
from dsadmm.solver.newton import newton_steps
from dsadmm_orchestrator.compare.case import Case
from dsadmm_orchestrator.compare.results import Curve, MethodResult
from dsadmm_orchestrator.compare.trial import OutOfTime, Tick

TREE_METHODS = {"tree-newton": "Tree Newton", "tree-lbfgs": "Tree L-BFGS"}


def run_on_tree(case: Case, name: str, tolerances: Sequence[float], tick: Tick) -> MethodResult:
    """From zero. The columns' means and scales are handed to it for nothing."""
    title, settings, facts = TREE_METHODS[name], case.settings, case.graph.facts
    columns = Moments(ColumnSums.of(case.rows, full=False), settings.intercept)
    pooled = Objective(
        LocalProblem(settings, case.rows, len(case.rows.y), 1.0, facts), columns.frame
    )
    loss, g, zero = pooled.f.loss, pooled.g, np.zeros(len(columns.squares))
    if loss.smoothness is None:
        return MethodResult(
            name, title, "refused", f"{title} can't fit the {loss.name} loss: it needs a smooth one"
        )
    if name == "tree-newton" and g.features > FULL_AT_MOST:
        return MethodResult(
            name, title, "refused", f"{title} takes at most {FULL_AT_MOST:,} features"
        )
    if name == "tree-newton":
        method = newton_steps(loss, g, columns, zero, 0.0)
    else:
        method = lbfgs_steps(g, columns, zero, 0.0, lambda *_: np.arange(g.features, len(zero)))
    request = next(method)
    rows, curve, size, ended, reason = NewtonRows(pooled.f), Curve(), 0, "max-rounds", ""
    try:
        for steps in range(1, settings.max_rounds // (2 * facts.depth) + 1):
            with np.errstate(all="ignore"):
                term = rows.term(replace(request, step=None))
                request = method.send(term)
                point = request.point
                assert point is not None
                error = case.suboptimality(columns.frame.model_out(point))
            both = payload_bytes(pack(term)) + payload_bytes(pack({"point": point}))
            size += (facts.peers - 1) * (both + 2 * message_bytes(None))
            curve.add(steps, 2 * facts.depth * steps, size, min([error, *curve.suboptimality[-1:]]))
            if error <= tolerances[-1]:
                ended = "reached"
                break
            tick(curve.rounds[-1], error)
    except OutOfTime:
        ended = "out-of-time"
    except SolverError as failure:
        ended, reason = "failed", str(failure)
    costs = list(filter(None, (curve.cost(tolerance, {}) for tolerance in tolerances)))
    return MethodResult(name, title, ended, reason, {}, curve, costs)
