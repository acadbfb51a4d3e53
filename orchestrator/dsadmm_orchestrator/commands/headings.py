"""A long `--help`, under headings."""

from __future__ import annotations

import click

# By the start of each option's first flag. The rest come first, under Options.
_HEADINGS = {
    "Peers": "peer inventory discover tls- backend topology partition seed",
    "Model": "loss intercept huber-delta quantile site-intercepts inference cluster",
    "Regulariser": "l1 l2 l2-norm standardize unpenalized",
    "Cross-validation": "cv fold-column l1-ratio path lambdas",
    "Columns": "formula where "
    "target ignore columns categorical interaction reference positive- negative- "
    "weight offset exposure event strata trials",
    "Missing and odd cells": "missing not-missing recode drop-incomplete skip-line",
    "File format": "sheet header separator decimal encoding index-base features",
    "Solver": "algorithm beta metric jumps compress step momentum mixing-steps tol max-rounds "
    "patience",
}


class WithHeadings(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        starts = {start: name for name, text in _HEADINGS.items() for start in text.split()}
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Options", *_HEADINGS)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                flag = parameter.opts[0].lstrip("-")
                start = max(filter(flag.startswith, starts), key=len, default="")
                sections[starts.get(start, "Options")].append(record)
        for name, records in sections.items():
            if records:
                with formatter.section(name):
                    formatter.write_dl(records)
