"""The rounds and bytes of whole certified jobs, as three Markdown tables.

python -m benchmarks.rounds DATA
"""

from __future__ import annotations

from pathlib import Path

import click

from benchmarks.cases import CASES, Case, show_suboptimality
from benchmarks.datasets import data_folder

# The case, the graph, and the most rounds and megabytes allowed for it.
TARGETS = [
    ("a9a-lasso", "er30_p05", 16, 2.6),
    ("a9a-logistic", "er30_p05", 32, 9),
    ("a1a-svm", "er30_p05", 490, 100),
    ("a9a-lasso", "ring-50", 200, 15),
    ("a9a-lasso", "expander-100", 20, 30),
    ("news20-logistic-weak", "er8_p05", 200, 300),
]
# The case, and the most rounds allowed for DS-ADMM alone on er8_p05.
DS_ADMM_TARGETS = [
    ("heart-logistic", 44),
    ("a1a-svm", 130),
    ("w1a-svm", 230),
    ("news20-logistic-weak", 200),
]


def print_targets(folder: Path) -> None:
    print("| case | graph | rounds | allowed | MB | allowed | suboptimality | proved |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for name, graph, rounds, megabytes in TARGETS:
        case = Case.load(folder, name)
        outcome = case.run(graph)
        assert outcome.certified and outcome.objective and outcome.lower_bound
        error = show_suboptimality(outcome.objective / case.optimum - 1)
        proved = f"{outcome.objective / outcome.lower_bound - 1:.0e}"
        sent = f"{outcome.bytes / 1e6:.1f}"
        _row(name, graph, outcome.rounds, rounds, sent, megabytes, error, proved)


def print_ds_admm_targets(folder: Path) -> None:
    print("| case | rounds | allowed | MB | suboptimality |\n|---|--:|--:|--:|--:|")
    for name, rounds in DS_ADMM_TARGETS:
        case = Case.load(folder, name)
        outcome = case.run("er8_p05", jumps=False)
        assert outcome.certified and outcome.objective
        error = show_suboptimality(outcome.objective / case.optimum - 1)
        _row(name, outcome.rounds, rounds, f"{outcome.bytes / 1e6:.1f}", error)


def print_cases(folder: Path) -> None:
    print("| case | default, even | sorted | `--no-jumps`, even | sorted |")
    print("|---|--:|--:|--:|--:|")
    for name in CASES:
        case = Case.load(folder, name)
        runs = [case.run("er8_p05", p, jumps=j) for j in (True, False) for p in ("even", "sorted")]
        _row(name, *(run.rounds if run.certified else "not certified" for run in runs))


def _row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)).replace("e-0", "e-") + " |", flush=True)


@click.command(help=__doc__)
@data_folder
def main(folder: Path) -> None:
    print_targets(folder)
    print()
    print_ds_admm_targets(folder)
    print()
    print_cases(folder)


if __name__ == "__main__":
    main()
