"""An alias that keeps `from orchestrator import fit, local_peers` working.

The orchestrator itself is the package `dsadmm_orchestrator`, in this folder. Nothing in the product
imports this alias, so it does no harm if a user's own orchestrator.py shadows it. The modules `api`
and `estimators` are here because pickles made by release 0.2 name them.
"""

from dsadmm import Fit, LocalPeers, fit, local_peers

__all__ = ["Fit", "LocalPeers", "fit", "local_peers"]
