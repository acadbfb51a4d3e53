"""Whole-command time on a9a: 8 gRPC peers, dask-glm's ADMM on 8 chunks, and scikit-learn pooled.

    python benchmarks/versus_dask_glm.py DATA_FOLDER [--case NAME] [--dask-python PYTHON]

dask-glm comes with `pip install -e '.[bench]'`, or from the interpreter that --dask-python names.
Times include start-up and reading. dsadmm is asked for the accuracy that dask-glm reached, or for
1e-6 if that is tighter. The short commands are run three times, and the median counts.
"""

from __future__ import annotations

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import load
from dsadmm.linalg.arrays import Shard
from dsadmm.linalg.design import Design
from dsadmm.losses import loss_for
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import regularizer_for
from dsadmm.settings import Settings
from dsadmm.task import Task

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
    case = json.loads((folder / "reference.json").read_text())["cases"][name]
    path, settings = folder / case["data"], Settings(loss=case["loss"], intercept=False)
    loss = loss_for(settings)
    shard, _ = load(path, ReadOptions(), Task(loss.target))
    rows, features = shard.X.shape
    f = DataTerm(loss.on(Shard(None, shard.y)), Design(shard.X, False), rows)
    g = regularizer_for(settings, rows, features)

    def suboptimality(coefficients: list[float]) -> float:
        x = np.array(coefficients)
        return (f.value(x) + g.value(x)) / case["optimum"] - 1

    def row(label: str, seconds: float, x: list[float]) -> str:
        ratio = seconds / dask_seconds
        return f"| {name} | {label} | {seconds:.1f} s | {ratio:.3f} | {suboptimality(x):.0e} |"

    dask_seconds, printed = timed([dask_python, RIVAL, "dask-glm", loss.name, path], 1)
    yield row("dask-glm, 8 chunks", dask_seconds, json.loads(printed))
    tol = min(suboptimality(json.loads(printed)), 1e-6)
    with tempfile.TemporaryDirectory() as out:
        command = [DSADMM, "run", path, "--loss", loss.name, "--no-intercept", "--tol", tol]
        command += ["--topology", folder / "graphs" / "er8_p05.edges", "--out", out]
        seconds, _ = timed(command, REPEATS)
        model = json.loads((Path(out) / "model.json").read_text())
    yield row("dsadmm, 8 gRPC peers", seconds, model["coef"])
    seconds, printed = timed([sys.executable, RIVAL, "scikit-learn", loss.name, path], REPEATS)
    yield row("scikit-learn, pooled", seconds, json.loads(printed))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--dask-python", default=sys.executable)
    parser.add_argument("--case", choices=CASES)
    arguments = parser.parse_args()
    # BLAS threads under dask's own make it several times slower, which would flatter dsadmm.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print("| case | solver | whole command | of dask-glm's time | suboptimality |")
    print("|---|---|---|---|---|")
    for name in [arguments.case] if arguments.case else CASES:
        for line in compare(arguments.folder, name, arguments.dask_python):
            print(line, flush=True)
