"""The metrics, under the name that regularisers written by users import them by."""

from dsadmm.linalg.metric import BlockDiagonal, Diagonal, Full, LowRank, Metric, Scalar

__all__ = ["BlockDiagonal", "Diagonal", "Full", "LowRank", "Metric", "Scalar"]
