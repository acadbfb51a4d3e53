"""scikit-learn estimators around `fit`."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.readers.frames import is_frame
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array
from dsadmm.losses import DataFit, family_named
from dsadmm.task import Target
from dsadmm_orchestrator import model_names
from dsadmm_orchestrator.api import Fit, fit

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.model_selection import check_cv
    from sklearn.utils.metaestimators import available_if
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError:
    raise ImportError("the estimators need scikit-learn: pip install 'dsadmm[sklearn]'") from None


class _Estimator(BaseEstimator):
    """The parameters are those of `dsadmm.fit`, and `options` holds any others of its settings."""

    def __init__(
        self,
        loss: str | None = None,
        *,
        l1: float | None = None,
        l2: float | None = None,
        l2_norm: float | None = None,
        fit_intercept: bool = True,
        standardize: bool | None = None,
        cv: Any = None,
        l1_ratio: float = 1.0,
        lambdas: Sequence[float] | None = None,
        cv_rule: str = "1se",
        tol: float | None = None,
        max_rounds: int = 20_000,
        peers: Any = 4,
        topology: str | None = None,
        seed: int = 0,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.loss, self.l1, self.l2, self.l2_norm = loss, l1, l2, l2_norm
        self.fit_intercept, self.standardize = fit_intercept, standardize
        self.cv, self.l1_ratio, self.lambdas, self.cv_rule = cv, l1_ratio, lambdas, cv_rule
        self.tol, self.max_rounds = tol, max_rounds
        self.peers, self.topology, self.seed, self.options = peers, topology, seed, options

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @contextmanager
    def _refitting(self) -> Iterator[None]:
        """A fit that fails must not leave the old model with the new columns or classes."""
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _fit(self, X: Any, y: Array, weights: Array | None, loss: str) -> Fit:
        settings = self.get_params(deep=False) | {"loss": loss, "weights": weights}
        settings["intercept"] = settings.pop("fit_intercept")
        settings |= settings.pop("options") or {}
        settings["peers"] = None if settings.get("inventory") else self.peers
        if not isinstance(self.cv, Integral | str | None):
            settings |= {"cv": None, "fold_column": _folds(self.cv, X, y)}
        # Estimators are held to more digits than a job stops at, and Newton's last step is cheap.
        family = family_named(loss)
        if settings["tol"] is None and family.has_likelihood and not family.is_quadratic:
            settings["tol"] = 1e-12 if X.shape[1] <= 100 else None
        return fit(X, y, **settings)

    def _keep(self, result: Fit, X: Any, given_X: Any, given_y: Any) -> None:
        """Store the result, under the names that the data had before it became the array `X`."""
        if is_frame(given_X):
            means = np.asarray(X.mean(axis=0)).ravel()
            target = getattr(given_y, "name", None)
            result = model_names.with_columns(result, given_X, means, target)
        self.result_, self.model_, self.n_iter_ = result, result.model, result.rounds
        self.lambda_ = result.record["chosen"].get("lambda")
        if result.status != "converged":
            warnings.warn("the job stopped at max_rounds", ConvergenceWarning, stacklevel=3)

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return self.model_.linear(X, None)


class Regressor(RegressorMixin, _Estimator):
    """A linear model of a number. `loss` is squared by default, or any other for numbers."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        target = family_named(self.loss).target
        if target.has_labels or target is Target.TIME:
            raise InputError(f"a Regressor can't have the {self.loss} loss")
        with self._refitting():
            rows, targets = validate_data(
                self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True
            )
            weights = _weights(sample_weight, targets)
            self._keep(self._fit(rows, targets, weights, self.loss or "squared"), rows, X, y)
        self.coef_, self.intercept_ = self.model_.coef, self.model_.intercept
        return self

    def predict(self, X: Any) -> Array:
        scores = self._scores(X)
        return self.model_.expected(scores)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = family_named(self.loss).target in (
            Target.COUNT,
            Target.POSITIVE,
        )
        return tags


class Classifier(ClassifierMixin, _Estimator):
    """A linear model of classes. `loss` is logistic by default, a softmax beyond two, or hinge."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        if not self._family.target.has_labels:
            raise InputError(f"a Classifier can't have the {self.loss} loss")
        with self._refitting():
            rows, labels = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
            check_classification_targets(labels)
            weights = _weights(sample_weight, labels)
            self.classes_ = np.unique(labels if weights is None else labels[weights > 0])
            # The job gets the classes' numbers, since it would read "1" and "1.0" as one label.
            numbers = np.searchsorted(self.classes_, labels).astype(float)
            result = self._fit(rows, numbers, weights, self._loss_for_classes())
            self._keep(model_names.with_labels(result, list(self.classes_)), rows, X, y)
        self.coef_ = np.atleast_2d(self.model_.coef)
        self.intercept_ = np.atleast_1d(self.model_.intercept)
        return self

    def _loss_for_classes(self) -> str:
        loss = self._family.for_classes(len(self.classes_))
        if loss is None:
            raise InputError(
                f"Only binary classification is supported. That is so for the {self.loss} loss"
            )
        return loss

    def decision_function(self, X: Any) -> Array:
        return self._scores(X)

    def predict(self, X: Any) -> NDArray[Any]:
        scores = self._scores(X)
        return self.classes_[self.model_.likeliest(scores)]

    @available_if(lambda self: self._family.link.gives_probabilities)
    def predict_proba(self, X: Any) -> Array:
        scores = self._scores(X)
        return self.model_.expected(scores if scores.ndim > 1 else np.c_[-scores, scores])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        family = self._family
        tags.classifier_tags.multi_class = family.target.has_labels and bool(family.for_classes(3))
        return tags

    @property
    def _family(self) -> type[DataFit]:
        return family_named(self.loss or "logistic")


def _folds(cv: Any, X: Any, y: Array) -> Array:
    """Each row's fold, from a splitter or a list of splits."""
    folds, held = np.zeros(len(y)), np.zeros(len(y))
    for fold, (training, test) in enumerate(check_cv(cv).split(X, y)):
        folds[test] = fold
        held[test] += len(training) + len(test) == len(y) or 2
    if (held != 1).any():
        raise InputError("cv must hold out each row once, and train on all the others")
    return folds


def _weights(given: Any, y: Array) -> Array | None:
    if given is None:
        return None
    given = np.full(len(y), given) if np.isscalar(given) else given
    weights = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != y.shape:
        raise InputError(f"sample_weight has the shape {weights.shape}, and y has {y.shape}")
    return weights
