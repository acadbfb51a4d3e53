"""The cost of reaching each tolerance, as the terminal and the report show it."""

from __future__ import annotations

from dataclasses import dataclass

from dsadmm_orchestrator.compare.results import UNITS, Comparison, MethodResult
from dsadmm_orchestrator.display import size


@dataclass(frozen=True)
class Cell:
    text: str
    reached: bool = False
    best: bool = False


@dataclass(frozen=True)
class Leader:
    tolerance: float
    amount: str
    titles: str


def leader(comparison: Comparison, unit: str) -> Leader | None:
    """The cheapest way to the finest tolerance that any method reached."""
    rows = {method.title: cells(comparison, method, unit) for method in comparison.methods}
    for k, tolerance in reversed(list(enumerate(comparison.tolerances))):
        if best := [title for title, row in rows.items() if row[k].best]:
            return Leader(tolerance, rows[best[0]][k].text, " and ".join(best))
    return None


def cells(comparison: Comparison, method: MethodResult, unit: str) -> list[Cell]:
    """One a tolerance. Where the method didn't get there, it is how far the method was run."""
    row = []
    for tolerance in comparison.tolerances:
        costs = (other.cost(tolerance) for other in comparison.methods)
        least = min((getattr(cost, unit) for cost in costs if cost), default=None)
        if cost := method.cost(tolerance):
            count = getattr(cost, unit)
            row.append(Cell(_amount(count, unit), reached=True, best=count == least))
        elif method.ended in ("refused", "failed"):
            row.append(Cell(method.ended))
        else:
            row.append(Cell(f"> {_amount(method.spent(unit), unit)}"))
    return row


def remark(method: MethodResult) -> str:
    if method.ended == "out-of-time":
        return "its time ran out, so it may do better than shown. Raise --seconds"
    return method.reason


def short(tolerance: float) -> str:
    return f"{tolerance:.2e}".replace(".00", "").replace("0e", "e").replace("e-0", "e-")


def as_text(comparison: Comparison) -> str:
    width = max(len(method.title) for method in comparison.methods) + 2
    lines = []
    for unit in UNITS:
        heads = (f"{short(tolerance):>11} " for tolerance in comparison.tolerances)
        lines.append(f"{unit.capitalize() + ' to reach':<{max(width, 21)}}{''.join(heads)}")
        for method in comparison.methods:
            row = (f"{c.text:>11}{'*' if c.best else ' '}" for c in cells(comparison, method, unit))
            lines.append(f"{'  ' + method.title:<{max(width, 21)}}{''.join(row)}")
        lines.append("")
    lines.append("* the least.  > not reached by then.")
    for method in comparison.methods:
        if text := remark(method):
            lines.append(f"{text}." if method.ended == "refused" else f"{method.title}: {text}.")
    return "\n".join(line.rstrip() for line in lines)


def _amount(count: int, unit: str) -> str:
    return size(count) if unit == "bytes" else f"{count:,}"
