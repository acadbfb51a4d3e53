"""The largest peer's peak memory in a softmax fit of sparse rows, as classes × features grows.

python -m benchmarks.softmax_memory [CLASSESxFEATURES ...]
"""

from __future__ import annotations

import sys
import time

import numpy as np
from scipy.sparse import csr_array

from benchmarks.scaling import peak_megabytes
from dsadmm import fit, local_peers

ROWS, ENTRIES, PEERS = 4000, 30, 4


def documents(classes: int, features: int) -> tuple[csr_array, np.ndarray]:
    """Rows of unit length, a fifth of whose words are typical of their class."""
    rng = np.random.default_rng(0)
    y, words = rng.integers(classes, size=ROWS), rng.integers(features, size=(ROWS, ENTRIES))
    words[:, : ENTRIES // 5] = 100 * y[:, None] + words[:, : ENTRIES // 5] % 100
    cells = np.full(words.size, ENTRIES**-0.5), (np.repeat(np.arange(ROWS), ENTRIES), words.ravel())
    return csr_array(cells, shape=(ROWS, features)), y


if __name__ == "__main__":
    print("| classes × features | rounds | time | largest peer |\n|---|---|---|---|")
    for shape in sys.argv[1:] or ["10x10000", "20x10000", "20x20000"]:
        classes, features = map(int, shape.split("x"))
        with local_peers(PEERS) as peers:
            start = time.perf_counter()
            result = fit(*documents(classes, features), peers=peers, loss="multinomial")
            seconds, peak = time.perf_counter() - start, max(map(peak_megabytes, peers.pids))
        assert result.record["certified"]
        print(
            f"| {classes} × {features:,} | {result.rounds} | {seconds:.0f} s | {peak:.0f} MB |",
            flush=True,
        )
