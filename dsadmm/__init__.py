"""Solve convex problems that are spread across machines. The names here are the public ones."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dsadmm.errors import DsadmmError, InputError, JobFailed, PeerError
from dsadmm.notices import DataWarning

if TYPE_CHECKING:
    from dsadmm.model import Model
    from dsadmm_orchestrator.api import Fit, LocalPeers, fit, local_peers
    from dsadmm_orchestrator.estimators import Classifier as Classifier
    from dsadmm_orchestrator.estimators import Regressor as Regressor
    from dsadmm_orchestrator.solving import Solution, solve

__version__ = "0.3.0"
__all__ = [
    "DataWarning",
    "DsadmmError",
    "Fit",
    "InputError",
    "JobFailed",
    "LocalPeers",
    "Model",
    "PeerError",
    "Solution",
    "fit",
    "local_peers",
    "solve",
]


# The estimators are not in __all__, since they need scikit-learn.
_HOMES = {
    "Model": "dsadmm.model",
    **dict.fromkeys(("Fit", "LocalPeers", "fit", "local_peers"), "dsadmm_orchestrator.api"),
    **dict.fromkeys(("Classifier", "Regressor"), "dsadmm_orchestrator.estimators"),
    **dict.fromkeys(("Solution", "solve"), "dsadmm_orchestrator.solving"),
}


def __getattr__(name: str) -> Any:
    # On demand: a peer sets its thread count before NumPy loads, and never loads the orchestrator.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'dsadmm' has no attribute {name!r}")
