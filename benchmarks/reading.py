"""Time and memory to read a data file, against scikit-learn or Arrow, and at ten times the size.

    python -m benchmarks.reading DATA

The readers take turns, and each one's best time counts. Memory is the peak that tracemalloc sees
in a run of its own.
"""

from __future__ import annotations

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np
import pyarrow as pa
from pyarrow import csv
from sklearn.datasets import load_svmlight_file

from benchmarks.datasets import data_folder, verified
from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import load
from dsadmm.task import Target, Task

# Each file, with its target column if it is a table.
FILES = {"a9a": None, "colon-cancer.libsvm": None, "housing.csv": "median_house_value"}
SCALE = 10


def best_times(readers: dict[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    times: dict[str, list[float]] = {name: [] for name in readers}
    for _ in range(repeats):
        for name, reader in readers.items():
            start = time.process_time()
            reader()
            times[name].append(time.process_time() - start)
    return {name: min(seconds) for name, seconds in times.items()}


def peak_megabytes(reader: Callable[[], object]) -> float:
    tracemalloc.start()
    reader()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def enlarge(path: Path, has_header: bool, folder: Path) -> Path:
    lines = [line + b"\n" for line in path.read_bytes().splitlines()]
    larger = folder / path.name
    larger.write_bytes(b"".join(lines[:has_header] + SCALE * lines[has_header:]))
    return larger


def measure(path: Path, target: str | None, folder: Path, repeats: int) -> list[str]:
    task = Task(Target.QUANTITY if target else Target.TWO_CLASSES)
    read = partial(load, options=ReadOptions(target=target), task=task)
    readers: dict[str, Callable[[], object]] = {
        "plain": partial(read, path),
        "larger": partial(read, enlarge(path, target is not None, folder)),
    }
    if target is None:
        readers["theirs"] = partial(load_svmlight_file, path)
    times = best_times(readers, repeats)
    plain, larger = peak_megabytes(readers["plain"]), peak_megabytes(readers["larger"])
    return [
        f"{path.name} ({path.stat().st_size / 1e6:.1f} MB)",
        f"{1000 * times['plain']:.0f} ms",
        f"{times['plain'] / times['theirs']:.2f}" if "theirs" in times else "",
        f"{plain:.0f} MB",
        f"{times['larger'] / times['plain']:.1f}",
        f"{larger / plain:.1f}",
    ]


def numeric_csv(folder: Path, repeats: int, rows: int = 1_000_000, width: int = 20) -> str:
    path, rng = folder / "numbers.csv", np.random.default_rng(0)
    csv.write_csv(pa.table({f"x{j}": rng.normal(size=rows).round(5) for j in range(width)}), path)
    ours = partial(load, path, ReadOptions(), Task())
    times = best_times({"ours": ours, "theirs": partial(csv.read_csv, path)}, repeats)
    memory = peak_megabytes(ours) * 1e6 / (8 * rows * width)
    return (
        f"A CSV of {rows:,} × {width} numbers: {times['ours']:.1f} s, "
        f"{times['ours'] / times['theirs']:.1f} times Arrow's; memory {memory:.1f} matrices"
    )


@click.command(help=__doc__)
@data_folder
@click.option("--repeats", type=click.IntRange(min=1), default=5, show_default=True)
def main(folder: Path, repeats: int) -> None:
    print(
        "| file | CPU time | ÷ scikit-learn's | peak memory "
        f"| time, {SCALE} × the rows | memory, {SCALE} × the rows |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        for name, target in FILES.items():
            cells = measure(verified(folder, name), target, Path(scratch), repeats)
            print(f"| {' | '.join(cells)} |", flush=True)
        print(f"\n{numeric_csv(Path(scratch), repeats)}")


if __name__ == "__main__":
    main()
