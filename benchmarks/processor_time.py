"""Processor time and memory of a large logistic fit on 4 gRPC peers, against scikit-learn's Newton.

    python -m benchmarks.processor_time [ROWSxFEATURES ...]

The peers' time runs from when they listen to the result, so it includes taking in and storing the
shards. Both sides have one BLAS thread. They take turns three times, and the median ratio counts.
"""

from __future__ import annotations

import sys
import time

import numpy as np
import psutil
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from benchmarks.scaling import peak_megabytes
from dsadmm import fit, local_peers

PEERS, REPEATS = 4, 3


def correlated(rows: int, features: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, features))
    X += rng.standard_normal((rows, 1))
    scores = X @ rng.standard_normal(features) * 2 / features**0.5
    return X, np.sign(scores + rng.logistic(size=rows))


def measure(X: np.ndarray, y: np.ndarray) -> tuple[float, float, float, float, float]:
    """The ratio, our seconds, theirs, the largest peer's MB, and our objective over theirs."""
    with local_peers(PEERS) as peers:
        processes = [psutil.Process(pid) for pid in peers.pids]
        before = sum(sum(process.cpu_times()[:2]) for process in processes)
        result = fit(X, y, peers=peers, loss="logistic")
        ours = sum(sum(process.cpu_times()[:2]) for process in processes) - before
        peak = max(map(peak_megabytes, peers.pids))
    assert result.record["certified"]
    with threadpool_limits(1):
        start = time.process_time()
        rival = LogisticRegression(C=1.0, solver="newton-cholesky", tol=1e-6).fit(X, y)
        theirs = time.process_time() - start
    losses = np.logaddexp(0, -y * rival.decision_function(X))
    objective = losses.mean() + np.square(rival.coef_).sum() / (2 * len(y))
    return ours / theirs, ours, theirs, peak, result.objective / objective - 1


if __name__ == "__main__":
    print("| rows × features | peers | scikit-learn | ratio | largest peer | its shard | excess |")
    print("|---|---|---|---|---|---|---|")
    for shape in sys.argv[1:] or ["1000000x50", "40000x900"]:
        X, y = correlated(*map(int, shape.split("x")))
        runs = sorted(measure(X, y) for _ in range(REPEATS))
        ratio, ours, theirs, peak, excess = runs[REPEATS // 2]
        print(
            f"| {X.shape[0]:,} × {X.shape[1]} | {ours:.1f} s | {theirs:.1f} s | {ratio:.2f} "
            f"| {peak:.0f} MB | {X.nbytes / PEERS / 1e6:.0f} MB | {excess:.0e} |",
            flush=True,
        )
