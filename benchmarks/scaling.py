"""Time and memory on gRPC peers: ten times a9a's rows, wide sparse data, and 100 peers.

    python -m benchmarks.scaling DATA [rows] [wide] [peers]

The larger a9a is ten copies, each with a tenth of its entries left out at random, so that the rows
are not duplicates. "Fit" runs from handing out the shards to the result, on peers already started.
Memory is the largest peer's peak resident size; the peak needs Linux, elsewhere it is the last.
"""

from __future__ import annotations

import re
import time
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import psutil
from scipy.sparse import csr_array, vstack

from benchmarks.cases import Case, show_suboptimality
from benchmarks.datasets import data_folder
from benchmarks.graphs import edge_file
from dsadmm import Fit, fit, local_peers
from dsadmm.linalg.arrays import Shard
from dsadmm.settings import Settings

PARTS = ("rows", "wide", "peers")
SCALE = 10


@dataclass(frozen=True)
class Run:
    result: Fit
    seconds: float
    peak: float  # MB


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status")
    peak = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return (1024 * int(peak[1]) if peak else psutil.Process(pid).memory_info().rss) / 1e6


def run(shard: Shard, settings: Settings, peers: int) -> Run:
    problem = {"loss": settings.loss, "l2": settings.l2, "intercept": settings.intercept}
    with local_peers(peers) as started, edge_file("er8_p05") as edges:
        graph = edges if peers == 8 else None  # else the default
        start = time.perf_counter()
        result = fit(shard.X, shard.y, peers=started, topology=graph, **problem)
        return Run(result, time.perf_counter() - start, max(map(peak_megabytes, started.pids)))


def enlarged(shard: Shard) -> Shard:
    X = vstack([csr_array(shard.X)] * SCALE, format="csr")
    X.data *= np.random.default_rng(0).random(X.nnz) > 0.1
    X.eliminate_zeros()
    return Shard(X, np.tile(shard.y, SCALE))


def show(label: str, run: Run, note: str = "") -> None:
    result = run.result
    cells = [
        label,
        result.status,
        result.rounds,
        f"{run.seconds:.1f} s",
        f"{run.peak:.0f} MB",
        note,
    ]
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def show_case(folder: Path, name: str, peers: int) -> Run:
    case = Case.load(folder, name)
    done = run(case.rows, case.settings, peers)
    error = show_suboptimality(done.result.objective / case.optimum - 1)
    show(f"{name}, {peers} peers", done, f"suboptimality {error}")
    return done


@click.command(help=__doc__)
@data_folder
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
def main(folder: Path, parts: tuple[str, ...]) -> None:
    parts = parts or PARTS
    print("| case | status | rounds | fit | largest peer | |\n|---|---|---|---|---|---|")
    if "rows" in parts:
        for name in ("a9a-lasso", "a9a-logistic", "a9a-svm"):
            case = Case.load(folder, name)
            small = show_case(folder, name, 8)
            large = run(enlarged(case.rows), case.settings, 8)
            ratios = f"{large.seconds / small.seconds:.1f}× the time"
            ratios += f", {large.peak / small.peak:.1f}× the memory"
            show(f"{name}, {SCALE}× the rows", large, ratios)
    if "wide" in parts:
        show_case(folder, "news20-logistic", 8)
    if "peers" in parts:
        show_case(folder, "a9a-lasso", 100)


if __name__ == "__main__":
    main()
