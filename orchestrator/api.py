"""The names under which release 0.2 pickled a fit."""

from dsadmm import Fit, LocalPeers, fit, local_peers

__all__ = ["Fit", "LocalPeers", "fit", "local_peers"]
