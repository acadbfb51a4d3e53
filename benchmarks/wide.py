"""Times whole jobs on wide text data, and compares them with scikit-learn on the pooled rows.

    python -m benchmarks.wide DATA [--loss NAME] [--tenfold]

The data is news20, which has m = 15,935 rows of 62,061 features. The task is to tell classes 1 to
10 from the rest, with l2 = 1/m. Eight simulated peers on the graph er8_p05 fit it with the default
settings. All times are processor times with one BLAS thread. The first table divides them by the
time of scikit-learn's `LogisticRegression(tol=1e-5)`, which runs before and after each fit.

--tenfold adds a table that divides the time and memory of a job on ten times the rows by those of
the original job. Its rows are ten copies of the data, each with a tenth of its entries left out at
random. Both jobs have the same l2 and tolerance. Memory is the most that the arrays of all eight
peers take at once, in a second run of each job.
"""

from __future__ import annotations

import statistics
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import click
import numpy as np
from scipy.sparse import csr_array
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC
from threadpoolctl import threadpool_limits

from benchmarks.cases import show_suboptimality
from benchmarks.datasets import data_folder, verified
from benchmarks.graphs import named_graph
from benchmarks.scaling import enlarged
from dsadmm.data.sites.partition import split
from dsadmm.job.outcome import Outcome
from dsadmm.linalg.arrays import Shard
from dsadmm.settings import Settings
from dsadmm.simulator import simulate
from dsadmm_orchestrator.compare.optimum import Objective

T = TypeVar("T")
LOSSES = ("logistic", "hinge")
REPEATS = 3
# With C = 1, these minimise the same objectives, except that LinearSVC penalises its intercept.
RIVALS = {
    "logistic": LogisticRegression(tol=1e-5, max_iter=1000),
    "hinge": LinearSVC(loss="hinge", tol=1e-5, max_iter=100_000, random_state=0),
}


def halves(folder: Path) -> Shard:
    """Read news20, and label the first ten classes 1 and the others −1."""
    X, classes = load_svmlight_file(str(verified(folder, "news20.bz2")))
    X = csr_array((X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), shape=X.shape)
    return Shard(X, np.where(classes <= 10, 1.0, -1.0))


def run_job(rows: Shard, settings: Settings) -> Outcome:
    """Fit the rows on the eight peers, and check that the job ends with a certificate."""
    graph = named_graph("er8_p05")
    outcome = simulate(split(rows, len(graph.placements), "even", 0), graph, settings)
    assert outcome.certified
    return outcome


def timed(work: Callable[[], T]) -> tuple[T, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def over_scikit_learn(rows: Shard, work: Callable[[], T]) -> tuple[T, str]:
    """Return the work's result, and the median and range of its time divided by scikit-learn's."""
    yardstick = partial(RIVALS["logistic"].fit, rows.X, rows.y)
    ratios = []
    for _ in range(REPEATS):
        _, before = timed(yardstick)
        result, seconds = timed(work)
        _, after = timed(yardstick)
        ratios.append(seconds / statistics.mean([before, after]))
    return result, f"{statistics.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def compare(rows: Shard, loss: str) -> None:
    """Print a table row for each way to fit this loss.

    Suboptimality is measured against a job's lower bound. scikit-learn's uses the last job's.
    """
    settings = Settings(loss)
    jobs = {"defaults": settings}
    if loss == "logistic":
        jobs["`--algorithm lbfgs`"] = replace(settings, algorithm="lbfgs")
    for name, each in jobs.items():
        outcome, ratio = over_scikit_learn(rows, partial(run_job, rows, each))
        assert outcome.objective and outcome.lower_bound
        bound = outcome.lower_bound
        error = show_suboptimality(outcome.objective / bound - 1)
        sent = f"{outcome.bytes / 1e9:.2f}"
        print(f"| {loss} | {name} | {outcome.rounds} | {sent} | {ratio} | {error} |", flush=True)

    rival, ratio = over_scikit_learn(rows, partial(RIVALS[loss].fit, rows.X, rows.y))
    objective = Objective(rows, settings)(np.append(rival.coef_, rival.intercept_))
    error = show_suboptimality(objective / bound - 1)
    print(f"| {loss} | {type(rival).__name__}, pooled | | | {ratio} | {error} |", flush=True)


def grow(rows: Shard, loss: str) -> None:
    """Print how a job's time and memory grow at ten times the rows."""
    settings = Settings(loss, l2=1 / len(rows.y), tol=1e-4)
    small, large = (partial(run_job, each, settings) for each in (rows, enlarged(rows)))
    _, small_seconds = timed(small)
    outcome, large_seconds = timed(large)
    memory = peak_bytes(large) / peak_bytes(small)
    cells = [outcome.chosen["algorithm"], outcome.rounds, f"{large_seconds / small_seconds:.1f}×"]
    print(f"| {loss} | {' | '.join(map(str, cells))} | {memory:.1f}× |", flush=True)


@click.command(help=__doc__)
@data_folder
@click.option("--loss", "losses", type=click.Choice(LOSSES), multiple=True, default=LOSSES)
@click.option("--tenfold", is_flag=True)
def main(folder: Path, losses: tuple[str, ...], tenfold: bool) -> None:
    rows = halves(folder)
    with threadpool_limits(1):
        print("| loss | solver | rounds | GB | time: median (range) | suboptimality at most |")
        print("|---|---|--:|--:|--:|--:|")
        for loss in losses:
            compare(rows, loss)
        if tenfold:
            print("\n| loss | method | rounds | time | memory |\n|---|---|--:|--:|--:|")
            for loss in losses:
                grow(rows, loss)


if __name__ == "__main__":
    main()
