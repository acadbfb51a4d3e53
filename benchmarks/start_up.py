"""Processor time of a whole `dsadmm run`, with NumPy's unused parts put off and with them loaded.

    python benchmarks/start_up.py DATA_FILE

With a second argument, a checkout of another release, it also compares how long a peer takes to
listen. The two sides take turns, and the median ratio counts.
"""

from __future__ import annotations

import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

REPEATS = 5
ROOT = Path(__file__).resolve().parent.parent


def children_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def whole_job(data: str, put_off: bool) -> float:
    with tempfile.TemporaryDirectory() as folder:
        patch = "" if put_off else "import dsadmm.startup as s; s._UNUSED = ()"
        Path(folder, "sitecustomize.py").write_text(patch)
        before = children_seconds()
        subprocess.run(
            [sys.executable, "-m", "orchestrator", "run", data, "--out", folder],
            env={**os.environ, "PYTHONPATH": folder},
            capture_output=True,
            check=True,
        )
        return children_seconds() - before


def until_listening(checkout: Path) -> float:
    before = children_seconds()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "peer", "--listen", "127.0.0.1:0", "--state-dir", folder]
        with subprocess.Popen(command, cwd=checkout, stderr=subprocess.PIPE) as peer:
            assert peer.stderr and b"listening" in peer.stderr.readline()
            peer.kill()
    return children_seconds() - before


if __name__ == "__main__":
    data = sys.argv[1]
    ratio = statistics.median(
        whole_job(data, True) / whole_job(data, False) for _ in range(REPEATS)
    )
    print(f"putting them off saves {1 - ratio:.0%} of the job")
    for other in map(Path, sys.argv[2:]):
        ratios = [until_listening(ROOT) / until_listening(other) for _ in range(3 * REPEATS)]
        print(f"a peer takes {statistics.median(ratios):.2f} times as long to listen")
