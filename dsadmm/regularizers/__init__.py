"""The regularisers. A new one is a file in this folder and an entry in REGULARIZERS."""

from dsadmm.regularizers.norms import Norms
from dsadmm.regularizers.regularizer import Regularizer
from dsadmm.settings import Settings

__all__ = ["REGULARIZERS", "Regularizer", "regularizer_for"]

# A job uses the first that its settings ask for. Norms answers to any, so it stays last.
REGULARIZERS: list[type[Regularizer]] = [Norms]


def regularizer_for(settings: Settings, total_rows: float, features: int) -> Regularizer:
    """The job's whole g. It penalises the first `features` coordinates, never the intercept."""
    asked = (kind.from_settings(settings, total_rows, features) for kind in REGULARIZERS)
    return next(regularizer for regularizer in asked if regularizer is not None)
