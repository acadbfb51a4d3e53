"""The experiments' results, as Markdown."""

from __future__ import annotations

from collections.abc import Sequence

from benchmarks.paper.experiments import BETA_FACTORS, Runs
from dsadmm_orchestrator.compare import table
from dsadmm_orchestrator.compare.methods import METHODS, SCALAR
from dsadmm_orchestrator.compare.results import MethodResult


def results(experiments: Sequence[Runs]) -> str:
    varied = [runs for runs in experiments if runs.experiment.variants]
    parts = {
        f"{unit.capitalize()} to reach a tolerance": _costs(experiments, unit)
        for unit in ("rounds", "bytes", "iterations")
    }
    if varied:
        parts["Rounds with a multiple of the best β"] = _penalties(varied)
        parts["Rounds with another r or τ"] = _variants(varied)
    return "\n".join(f"### {title}\n\n{text}\n" for title, text in parts.items())


def _costs(experiments: Sequence[Runs], unit: str) -> str:
    rows = []
    for runs in experiments:
        comparison, title = runs.comparison, runs.experiment.title
        columns = [table.cells(comparison, method, unit) for method in comparison.methods]
        for tolerance in runs.experiment.task.shown:
            cells = [column[comparison.tolerances.index(tolerance)] for column in columns]
            texts = [f"**{cell.text}**" if cell.best else cell.text for cell in cells]
            rows.append([title, table.short(tolerance), *texts])
            title = ""
    return _markdown(["case", "tolerance", *METHODS.values()], rows)


def _penalties(experiments: Sequence[Runs]) -> str:
    rows = []
    for runs in experiments:
        tolerance, beta = runs.experiment.task.usual, runs.off_best(1).parameters["beta"]
        counts = [_rounds(runs.off_best(factor), tolerance) for factor in BETA_FACTORS]
        rows.append([runs.experiment.title, table.short(tolerance), f"{beta:.1e}", *counts])
    return _markdown(["case", "tolerance", "best β", *(f"× {f:g}" for f in BETA_FACTORS)], rows)


def _variants(experiments: Sequence[Runs]) -> str:
    variants = sorted({variant for runs in experiments for variant in runs.experiment.variants})
    rows = []
    for runs in experiments:
        own, tolerance = runs.experiment.variants, runs.experiment.task.usual
        counts = [_rounds(runs.variant(*v), tolerance) if v in own else "" for v in variants]
        usual = _rounds(runs.method(SCALAR), tolerance)
        rows.append([runs.experiment.title, table.short(tolerance), usual, *counts])
    heads = [f"{name.replace('tau', 'τ')} = {value:g}" for name, value in variants]
    return _markdown(["case", "tolerance", "r = 0.99, τ = 0.01", *heads], rows)


def _rounds(result: MethodResult, tolerance: float) -> str:
    cost = result.cost(tolerance)
    return f"{cost.rounds:,}" if cost else f"> {result.spent('rounds'):,}"


def _markdown(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    rule = ["---", *["--:"] * (len(heads) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (heads, rule, *rows))
