"""Time and memory on gRPC peers: ten times a9a's rows, wide sparse data, and 100 peers.

    python benchmarks/scaling.py DATA_FOLDER [rows] [wide] [peers]

The larger a9a is ten copies, each with a tenth of its entries left out at random, so that the rows
are not duplicates. "Fit" runs from handing out the shards to the result, on peers already started.
Memory is the largest peer's peak resident size; the peak needs Linux, elsewhere it is the last.
"""

from __future__ import annotations

import argparse
import json
import re
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from scipy.sparse import csr_array, vstack

from dsadmm import Fit, fit, local_peers
from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import load
from dsadmm.linalg.arrays import Shard
from dsadmm.task import Target, Task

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


def run(folder: Path, shard: Shard, peers: int, **settings: Any) -> Run:
    graph = folder / "graphs" / "er8_p05.edges" if peers == 8 else None  # else the default
    with local_peers(peers) as started:
        start = time.perf_counter()
        result = fit(shard.X, shard.y, peers=started, topology=graph, **settings)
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


def main(folder: Path, parts: list[str]) -> None:
    cases = json.loads((folder / "reference.json").read_text())["cases"]

    def distance(name: str, run: Run) -> str:
        return f"suboptimality {run.result.objective / cases[name]['optimum'] - 1:.0e}"

    a9a, _ = load(folder / "a9a", ReadOptions(), Task(Target.TWO_CLASSES))
    print("| case | status | rounds | fit | largest peer | |\n|---|---|---|---|---|---|")
    if "rows" in parts:
        for name in ("a9a-lasso", "a9a-logistic", "a9a-svm"):
            small, large = (
                run(folder, shard, 8, loss=cases[name]["loss"], intercept=False)
                for shard in (a9a, enlarged(a9a))
            )
            show(f"{name}, 8 peers", small, distance(name, small))
            ratios = f"{large.seconds / small.seconds:.1f}× the time"
            ratios += f", {large.peak / small.peak:.1f}× the memory"
            show(f"{name}, {SCALE}× the rows", large, ratios)
    if "wide" in parts:
        case = cases["news20-logistic"]
        news20, _ = load(folder / case["data"], ReadOptions(), Task(Target.TWO_CLASSES))
        wide = run(folder, news20, 8, loss=case["loss"], l2=case["l2"])
        show("news20-logistic, 8 peers", wide, distance("news20-logistic", wide))
    if "peers" in parts:
        many = run(folder, a9a, 100, intercept=False)
        show("a9a-lasso, 100 peers", many, distance("a9a-lasso", many))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help="rows, wide or peers; all by default")
    arguments = parser.parse_args()
    every = ["rows", "wide", "peers"]
    if set(arguments.parts) - set(every):
        parser.error(f"the parts are {', '.join(every)}")
    main(arguments.folder, arguments.parts or every)
