"""Tables for a terminal and for CSV files, in which users' text stays text."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any, TextIO

from dsadmm.data.messages import counted
from dsadmm.data.readers.numbers import is_number
from dsadmm.notices import Notice, read_notices

MEASURES = {
    "rmse": "RMSE",
    "mae": "mean absolute error",
    "r2": "R²",
    "accuracy": "accuracy",
    "auc": "AUC",
    "log_loss": "log loss",
    "brier": "Brier score",
    "mean_deviance": "mean deviance",
    "concordance": "concordance",
}
_MOST_TERMS = 60


def aligned(rows: Sequence[Sequence[str]], numbers: bool = False) -> list[str]:
    """With `numbers`, all columns but the first are set to the right."""
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    layouts = [f"{'>' if numbers and k else '<'}{width}" for k, width in enumerate(widths)]
    return ["  ".join(map(format, row, layouts)).rstrip() for row in rows]


def write_csv(stream: TextIO, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_as_text, header))
    writer.writerows([_as_text(c) if isinstance(c, str) else c for c in row] for row in rows)


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell such as =A1 as a formula. A lone sign is no formula."""
    cell = " ".join(cell.splitlines())  # or its record would have two lines
    is_formula = len(cell) > 1 and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula and (cell[0] == "=" or not is_number(cell)) else cell


def figure(value: float | None, digits: int = 4) -> str:
    """With no exponent in the everyday range."""
    if value is None:
        return "–"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:#.{digits}g}"


def coefficient_rows(inference: dict[str, Any]) -> list[list[str]]:
    """The header, and a row for each term. Where there is a ratio, the interval is of that."""
    ratio = inference["ratio"]
    rows = [
        [
            "term",
            "estimate",
            "std. error",
            inference["statistic"],
            "p",
            *filter(None, [ratio]),
            "95% interval",
        ]
    ]
    for term in inference["terms"]:
        rows.append([term["term"], figure(term["estimate"]), figure(term["std_error"])])
        if term["std_error"] is None:
            rows[-1] += ["–"] * (len(rows[0]) - 3)
            continue
        ends = [term[key] for key in ("estimate", "conf_low", "conf_high")]
        middle, low, high = (figure(math.exp(min(x, 700)) if ratio else x, 3) for x in ends)
        p = f"{term['p_value']:.2g}" if term["p_value"] > 1e-16 else "<1e-16"
        rows[-1] += [f"{term['statistic']:.2f}", p, *[middle] * bool(ratio), f"{low} to {high}"]
    return rows


def coefficient_text(inference: dict[str, Any]) -> str:
    rows = coefficient_rows(inference)
    more = [f"and {len(rows) - 1 - _MOST_TERMS:,} more, in coefficients.csv"] * (
        len(rows) > 1 + _MOST_TERMS
    )
    return "\n".join([*aligned(rows[: 1 + _MOST_TERMS], numbers=True), *more])


def likelihood_text(inference: dict[str, Any]) -> str:
    names = {"deviance": "deviance", "log_likelihood": "log-likelihood", "aic": "AIC"}
    parts = [
        f"{name} {inference[key]:.7g}" for key, name in names.items() if inference[key] is not None
    ]
    if inference.get("clusters"):  # a record of an earlier release lacks the key
        parts.append(f"robust standard errors for {counted(inference['clusters'], 'cluster')}")
    elif inference["errors"] == "robust":
        parts.append("robust standard errors")
    return ", ".join(parts)


def evaluation_rows(evaluation: dict[str, Any]) -> list[list[str]]:
    """The header, each site if there are several, and all together."""
    overall, sites = evaluation["overall"], evaluation["sites"]
    keys = [key for key in MEASURES if key in overall]
    parts = [*(sites.items() if len(sites) > 1 else ()), ("all rows", overall)]
    rows = [[name, f"{own['rows']:,}", *(figure(own[key]) for key in keys)] for name, own in parts]
    return [["", "rows", *(MEASURES[key] for key in keys)], *rows]


def notice_line(notice: Notice) -> str:
    return f"{'warning' if notice.is_warning else 'note'}: {notice}"


def evaluation_text(evaluation: dict[str, Any]) -> str:
    notes = map(notice_line, read_notices(evaluation))
    return "\n".join([*aligned(evaluation_rows(evaluation), numbers=True), *notes])
