"""Processor time of 5 folds and 50 values of λ on 8 gRPC peers, against glum and scikit-learn.

    python -m benchmarks.cross_validation DATA [squared] [logistic]

The rivals get the pooled rows of a9a, and the same folds and values of λ. Nothing is standardised,
and each has its default tolerance and one thread. The peers' time runs from when they listen.
LassoCV gets dense rows, on which it is far quicker. A rival is stopped at twice the peers' time.
"""

from __future__ import annotations

import contextlib
import signal
import time
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np
import psutil
from glum import GeneralizedLinearRegressorCV
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from sklearn.model_selection import PredefinedSplit
from threadpoolctl import threadpool_limits

from benchmarks.datasets import data_folder, verified
from benchmarks.graphs import edge_file
from dsadmm import fit, local_peers
from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import load
from dsadmm.task import Task

LOSSES = ("squared", "logistic")


def rivals(loss: str, lambdas: np.ndarray, folds: np.ndarray) -> dict[str, Any]:
    split, family = PredefinedSplit(folds), "normal" if loss == "squared" else "binomial"
    glum = GeneralizedLinearRegressorCV(family=family, l1_ratio=1, alphas=lambdas, cv=split)
    if loss == "squared":
        return {"glum": glum, "scikit-learn": LassoCV(alphas=lambdas, cv=split)}
    strengths = 1 / (lambdas * len(folds) * 4 / 5)
    own = LogisticRegressionCV(
        Cs=strengths,
        l1_ratios=[1],
        cv=split,
        solver="liblinear",
        intercept_scaling=10,
        scoring="neg_log_loss",
    )
    return {"glum": glum, "scikit-learn": own}


def seconds_to_fit(rival: Any, X: Any, y: np.ndarray, limit: float) -> float:
    def stop(*_: object) -> None:
        raise KeyboardInterrupt  # which no library swallows

    signal.signal(signal.SIGPROF, stop)
    start = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, limit)
    with contextlib.suppress(KeyboardInterrupt), threadpool_limits(1):
        rival.fit(X.toarray() if isinstance(rival, LassoCV) else X, y)
    signal.setitimer(signal.ITIMER_PROF, 0)
    return min(time.process_time() - start, limit)


@click.command(help=__doc__)
@data_folder
@click.argument("losses", nargs=-1, type=click.Choice(LOSSES))
def main(folder: Path, losses: tuple[str, ...]) -> None:
    rows, _ = load(verified(folder, "a9a"), ReadOptions(), Task())
    X: Any = rows.X
    folds = np.arange(len(rows.y)) % 5
    print("| loss | values of λ | rounds | peers | glum | scikit-learn | ratio to the quicker |")
    print("|---|---|---|---|---|---|---|")
    for loss in losses or LOSSES:
        with local_peers(8) as peers, edge_file("er8_p05") as graph:
            processes = [psutil.Process(pid) for pid in peers.pids]
            before = sum(sum(process.cpu_times()[:2]) for process in processes)
            job = {"fold_column": folds, "path": 50, "standardize": False, "topology": graph}
            result = fit(X, rows.y, peers=peers, loss=loss, **job)
            ours = sum(sum(process.cpu_times()[:2]) for process in processes) - before
        lambdas = np.array([row["lambda"] for row in result.record["cv"]["path"]])
        y, limit = rows.y if loss == "squared" else rows.y > 0, 2 * ours
        with warnings.catch_warnings(action="ignore"):
            theirs = [seconds_to_fit(r, X, y, limit) for r in rivals(loss, lambdas, folds).values()]
        times = " | ".join(f"{'over ' * (s == limit)}{s:.1f} s" for s in (ours, *theirs))
        print(
            f"| {loss} | {len(lambdas)} | {result.rounds} | {times} | {ours / min(theirs):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
