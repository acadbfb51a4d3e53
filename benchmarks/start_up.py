"""What each of the two patches to a library's imports saves of a whole job's processor time.

    python -m benchmarks.start_up DATA

The job fits a9a with `dsadmm submit` and 8 peers that start on their own, as under Compose. Jobs
with and without a patch take turns, and the median ratio counts.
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

import click

from benchmarks.datasets import data_folder, verified

REPEATS = 5
PEERS = 8
CALLERS_PATH = os.environ.get("PYTHONPATH", "")
UNDOING = {
    "putting off NumPy's unused parts": "import dsadmm.startup as s; s._UNUSED = ()",
    "loading SciPy's BLAS alone": "import importlib, dsadmm.linalg.cholesky as c\n"
    "c._routines = lambda library: importlib.import_module('scipy.linalg.' + library)",
}


def children_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


@contextmanager
def peer() -> Iterator[str]:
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
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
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
        path = os.pathsep.join(filter(None, [folder, CALLERS_PATH]))
        os.environ.update(PYTHONPATH=path, OPENBLAS_NUM_THREADS="1")
        command = [sys.executable, "-m", "dsadmm_orchestrator", "submit", data, "--out", folder]
        command += [f"--peer={peers.enter_context(peer())}" for _ in range(PEERS)]
        subprocess.run(command, capture_output=True, check=True)
    return children_seconds() - before


@click.command(help=__doc__)
@data_folder
def main(folder: Path) -> None:
    data = str(verified(folder, "a9a"))
    for name, undoing in UNDOING.items():
        ratios = [whole_job(data) / whole_job(data, undoing) for _ in range(REPEATS)]
        print(f"{name} saves {1 - statistics.median(ratios):.0%} of the job")


if __name__ == "__main__":
    main()
