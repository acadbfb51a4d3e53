"""What each of the two patches to a library's imports saves of a whole job's processor time.

    python benchmarks/start_up.py DATA_FILE [CHECKOUT]

The job is `dsadmm submit` and 8 peers that start on their own, as under Compose. With a checkout of
another release, it also compares how long a peer takes to listen. The two sides take turns, and
the median ratio counts.
"""

from __future__ import annotations

import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

REPEATS = 5
ROOT = Path(__file__).resolve().parent.parent
PEERS = 8
UNDOING = {
    "putting off NumPy's unused parts": "import dsadmm.startup as s; s._UNUSED = ()",
    "loading SciPy's BLAS alone": "import importlib, dsadmm.linalg.cholesky as c\n"
    "c._routines = lambda library: importlib.import_module('scipy.linalg.' + library)",
}


def children_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


@contextmanager
def peer(checkout: Path) -> Iterator[str]:
    """Yields its address."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "dsadmm_peer",
            "--listen",
            "127.0.0.1:0",
            "--state-dir",
            folder,
        ]
        with subprocess.Popen(command, cwd=checkout, stderr=subprocess.PIPE, text=True) as process:
            try:
                found = process.stderr and re.search(
                    r"listening on (\S+)", process.stderr.readline()
                )
                assert found
                yield found[1]
            finally:
                process.kill()


def whole_job(data: str, patch: str = "") -> float:
    before = children_seconds()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as peers:
        Path(folder, "sitecustomize.py").write_text(patch)
        os.environ.update(PYTHONPATH=folder, OPENBLAS_NUM_THREADS="1")
        command = [sys.executable, "-m", "dsadmm_orchestrator", "submit", data, "--out", folder]
        command += [f"--peer={peers.enter_context(peer(ROOT))}" for _ in range(PEERS)]
        subprocess.run(command, capture_output=True, check=True)
    return children_seconds() - before


def until_listening(checkout: Path) -> float:
    before = children_seconds()
    with peer(checkout):
        pass
    return children_seconds() - before


if __name__ == "__main__":
    data = sys.argv[1]
    for name, undoing in UNDOING.items():
        ratios = [whole_job(data) / whole_job(data, undoing) for _ in range(REPEATS)]
        print(f"{name} saves {1 - statistics.median(ratios):.0%} of the job")
    for other in map(Path, sys.argv[2:]):
        ratios = [until_listening(ROOT) / until_listening(other) for _ in range(3 * REPEATS)]
        print(f"a peer takes {statistics.median(ratios):.2f} times as long to listen")
