"""What both commands do before their heavy imports."""

from __future__ import annotations

import importlib.util
import os
import sys

# SciPy's `from numpy import *` loads these and never uses them. Putting them off saves a few
# percent of a whole job on a9a, with peers that start on their own (`benchmarks/start_up.py`).
_UNUSED = ("f2py", "testing", "polynomial", "fft")


def set_environment() -> None:
    """Both variables are read when their libraries load."""
    # BLAS counts the machine's cores, not the container's, and its threads slow small problems.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", os.environ.get("OMP_NUM_THREADS", "1"))
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")


def import_numpy() -> None:
    """Import NumPy with its unused parts put off until something does use them."""
    import numpy

    for part in _UNUSED:
        name = f"numpy.{part}"
        spec = None if name in sys.modules else importlib.util.find_spec(name)
        if spec is not None and spec.loader is not None:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)
