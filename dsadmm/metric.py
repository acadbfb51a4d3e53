"""The metrics, under the name that regularisers written by users import them by."""

from dsadmm.linalg.metric import Diagonal, Full, LowRank, Metric, Scalar

__all__ = ["Diagonal", "Full", "LowRank", "Metric", "Scalar"]
