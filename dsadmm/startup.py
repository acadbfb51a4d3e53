"""What both commands do before their heavy imports."""

from __future__ import annotations

import os


def set_environment() -> None:
    """Both variables are read when their libraries load."""
    # BLAS counts the machine's cores, not the container's, and its threads slow small problems.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", os.environ.get("OMP_NUM_THREADS", "1"))
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
