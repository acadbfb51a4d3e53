"""Chooses the method that solves a fit, and runs it."""

from __future__ import annotations

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.protocol.stages import Stage
from dsadmm.regularizers.norms import Norms
from dsadmm.solver import tuning
from dsadmm.solver.baseline import baseline
from dsadmm.solver.choices import Choices
from dsadmm.solver.ds_admm import ds_admm, paper_ds_admm
from dsadmm.solver.fit import Fit
from dsadmm.solver.lbfgs import lbfgs
from dsadmm.solver.newton import newton
from dsadmm.solver.sums import Result

_METHODS_THAT_ONLY_SUM = {"newton": newton, "lbfgs": lbfgs}
_ROUNDING = 1e-12  # the relative rounding error in an objective's value


def first_method(problem: LocalProblem, choices: Choices) -> str:
    """Name the method that the settings ask for, or else the one that suits the problem."""
    settings = problem.settings
    if settings.algorithm != "auto":
        return settings.algorithm
    if settings.beta is not None or not settings.jumps:
        return "ds-admm"
    if choices.matrices:
        return "newton"
    g = problem.regularizer()
    if problem.loss.smoothness is None or not isinstance(g, Norms):
        return "ds-admm"
    # On these jobs DS-ADMM takes fewer rounds than L-BFGS, which waits for a sum at each step.
    is_a_ridge = g.l2 > 0 and not g.l1 and problem.loss.has_row_terms
    has_few_peers_far_apart = problem.graph.peers <= tuning.FEW_PEERS and problem.graph.depth > 1
    if choices.has_wide_shards and is_a_ridge and has_few_peers_far_apart:
        return "ds-admm"
    return "lbfgs"


def solve(fit: Fit) -> Stage[Result]:
    """Fit the model. DS-ADMM takes over from a method that stalls before it has a proof."""
    settings = fit.problem.settings
    method = first_method(fit.problem, fit.choices)
    fit.chosen["algorithm"] = method
    if settings.is_baseline:
        return (yield from baseline(fit))
    if settings.beta is not None:
        return (yield from paper_ds_admm(fit))
    if method == "ds-admm":
        return (yield from ds_admm(fit))

    first = yield from _METHODS_THAT_ONLY_SUM[method](fit)
    if not first.has_stalled:
        return first
    fit.start = fit.start_at(first)
    result = yield from ds_admm(fit)
    # Report DS-ADMM as the method only if it improved the model by more than the tolerance.
    if result.objective < first.objective * (1 - max(fit.choices.tol, _ROUNDING)):
        fit.chosen["algorithm"] = "ds-admm"
    return result
