"""The names under which release 0.2 pickled its scikit-learn estimators."""

from dsadmm import Classifier, Regressor

__all__ = ["Classifier", "Regressor"]
