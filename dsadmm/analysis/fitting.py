"""The analysis that fits a model: agree on the data, choose λ, solve, and give standard errors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsadmm.algorithms.objective import Objective
from dsadmm.analysis.caveats import CAVEATS, PATH_CUT_SHORT, UNCONVERGED
from dsadmm.analysis.preparation import Holding, Prepared, prepare
from dsadmm.job.findings import Curve, Findings, Inference
from dsadmm.job.outcome import Outcome, Status
from dsadmm.job.plan import Plan
from dsadmm.linalg.moments import Frame
from dsadmm.protocol.epoch import CLOSING_SUMS
from dsadmm.protocol.stages import Stage, Sum, Tell, Total
from dsadmm.solver.auto import solve
from dsadmm.solver.fit import Fit
from dsadmm.solver.sums import Result


def fit_a_model(plan: Plan, source: Holding) -> Stage[Outcome]:
    """Fit the plan's model to all peers' rows, of which `source` holds this peer's.

    The modules of the optional steps are imported late, so that a peer starts quickly.
    """
    yield from Tell("setting up")
    prepared = yield from prepare(plan, source)
    problem = prepared.coordinates.problem
    if not _has_room_to_iterate(prepared):
        return (yield from _zero_model(prepared))

    curve = None
    if prepared.folds:
        from dsadmm.analysis.validation import cross_validate

        curve = yield from cross_validate(problem, prepared.folds)
        if curve is None:
            return (yield from _zero_model(prepared))
        problem = replace(problem, settings=problem.settings.at(curve.lambdas[curve.chosen]))

    yield from Tell("fitting")
    fit = Fit(problem)
    result = yield from solve(fit)

    inference = None
    if problem.settings.inference and result.converged:
        from dsadmm.analysis.inference import infer

        yield from Tell("standard errors")
        result, inference = yield from infer(fit, result, prepared.observations)
    return _outcome(prepared, fit, result, curve, inference)


def _has_room_to_iterate(prepared: Prepared) -> bool:
    """Whether the round limit is more than the sums that must come before and after."""
    problem = prepared.coordinates.problem
    settings = problem.settings
    sums = prepared.sums + CLOSING_SUMS
    if settings.adaptive or settings.standardizes:
        sums += 1  # of the columns' moments
    if settings.is_baseline and settings.step is None and settings.beta is None:
        sums += 1  # for a safe step
    return sums * problem.graph.sum_rounds < settings.max_rounds


def _zero_model(prepared: Prepared) -> Stage[Outcome]:
    """End with the zero model and its objective, for a job that has too few rounds to do more."""
    problem = prepared.coordinates.problem
    zero = np.zeros(problem.dimension)
    own = Total(Objective(problem, Frame()).f.value(zero))
    total = yield from replace(Sum.of(own), may_end=lambda _: True)
    yield from Tell(figures={"objective": total.value}, is_final=True)
    return Outcome(
        Status.MAX_ROUNDS,
        reason="the round limit leaves no room to iterate on this graph, so the model is zero",
        model=zero,
        objective=total.value,
        encoding=prepared.agreed,
        notices=(UNCONVERGED,) if problem.settings.inference else (),
    )


def _outcome(
    prepared: Prepared, fit: Fit, result: Result, curve: Curve | None, inference: Inference | None
) -> Outcome:
    """Make the job's outcome, with the result put back in the data's own order and units."""
    coordinates = prepared.coordinates
    problem = fit.problem
    chosen = dict(fit.chosen)
    status = Status.CONVERGED if result.converged else Status.MAX_ROUNDS
    if problem.mean_weight != 1:
        chosen["total_weight"] = problem.total_rows * problem.mean_weight
    if problem.settings.weight_kind:
        chosen["weight_kind"] = str(problem.settings.weight_kind)
    notices = [CAVEATS[result.caveat]] if result.caveat else []
    if problem.settings.inference and inference is None:
        notices.append(UNCONVERGED)
    if curve is not None:
        chosen["lambda"] = float(curve.lambdas[curve.chosen])
        coefficients = curve.coefficients * coordinates.factors[curve.shown]
        curve = replace(curve, shown=coordinates.places[curve.shown], coefficients=coefficients)
        if not curve.is_whole:
            status = Status.MAX_ROUNDS
            notices.append(PATH_CUT_SHORT)
    assert result.deviations is not None
    return Outcome(
        status,
        model=coordinates.model(result.model),
        objective=result.objective,
        encoding=prepared.agreed,
        chosen=chosen,
        lower_bound=result.lower_bound,
        certified=result.certified,
        notices=tuple(notices),
        findings=Findings(
            result.measure, coordinates.deviations(result.deviations), inference, curve
        ),
    )
