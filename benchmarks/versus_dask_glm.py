"""Whole-command time on a9a: 8 gRPC peers, dask-glm's ADMM on 8 chunks, and scikit-learn pooled.

    python -m benchmarks.versus_dask_glm DATA [--case NAME] [--dask-python PYTHON]

dask-glm comes with `pip install -e '.[bench]'`, or from the interpreter that --dask-python names.
Times include start-up and reading. dsadmm is asked for the accuracy that dask-glm reached, or for
1e-6 if that is tighter. The short commands are run three times, and the median counts.
"""

from __future__ import annotations

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

from benchmarks.cases import Case, show_suboptimality
from benchmarks.datasets import data_folder
from benchmarks.graphs import edge_file

CASES = ["a9a-lasso", "a9a-logistic"]
REPEATS = 3
RIVAL = Path(__file__).with_name("rival_fit.py")
DSADMM = Path(sys.executable).with_name("dsadmm")


def timed(command: list[object], repeats: int) -> tuple[float, str]:
    """The median seconds, and what the command printed."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        seconds.append(time.perf_counter() - start)
        if done.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return statistics.median(seconds), done.stdout


def compare(folder: Path, name: str, dask_python: str) -> Iterator[str]:
    case = Case.load(folder, name)
    path, loss = case.path, case.settings.loss

    def row(label: str, seconds: float, x: list[float]) -> str:
        ratio = seconds / dask_seconds
        error = show_suboptimality(case.suboptimality(np.array(x)))
        return f"| {name} | {label} | {seconds:.1f} s | {ratio:.3f} | {error} |"

    dask_seconds, printed = timed([dask_python, RIVAL, "dask-glm", loss, path], 1)
    yield row("dask-glm, 8 chunks", dask_seconds, json.loads(printed))
    tol = min(case.suboptimality(np.array(json.loads(printed))), 1e-6)
    with tempfile.TemporaryDirectory() as out, edge_file("er8_p05") as graph:
        command = [DSADMM, "run", path, "--loss", loss, "--no-intercept", "--tol", tol]
        command += ["--topology", graph, "--out", out]
        seconds, _ = timed(command, REPEATS)
        model = json.loads((Path(out) / "model.json").read_text())
    yield row("dsadmm, 8 gRPC peers", seconds, model["coef"])
    seconds, printed = timed([sys.executable, RIVAL, "scikit-learn", loss, path], REPEATS)
    yield row("scikit-learn, pooled", seconds, json.loads(printed))


@click.command(help=__doc__)
@data_folder
@click.option("--dask-python", default=sys.executable)
@click.option("--case", type=click.Choice(CASES))
def main(folder: Path, dask_python: str, case: str | None) -> None:
    # BLAS threads under dask's own make it several times slower, which would flatter dsadmm.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print("| case | solver | whole command | of dask-glm's time | suboptimality |")
    print("|---|---|---|---|---|")
    for name in [case] if case else CASES:
        for line in compare(folder, name, dask_python):
            print(line, flush=True)


if __name__ == "__main__":
    main()
