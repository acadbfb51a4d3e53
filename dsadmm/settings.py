"""Every setting of a job, with its default."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

from dsadmm.errors import InputError
from dsadmm.limits import MAX_FOLDS
from dsadmm.losses import family_named
from dsadmm.task import WeightKind

_LONGEST_PATH = 1000
METHODS = ("auto", "ds-admm", "newton", "lbfgs")  # any other algorithm is a baseline


@dataclass(frozen=True)
class Settings:
    """What to fit and how. None means that the peers choose."""

    loss: str = "squared"
    # With none of the three named, the family's default regulariser has the weight 1/m.
    l1: float | None = None
    l2: float | None = None
    l2_norm: float | None = None
    huber_delta: float = 1.0
    quantile: float = 0.5
    intercept: bool = True

    algorithm: str = "auto"
    beta: float | None = None  # a number is the paper's method exactly: scalar and fixed
    metric: str | None = None  # full, diagonal or scalar
    r: float = 0.99  # DS-ADMM's first dual step
    tau: float = 0.01  # DS-ADMM's proximal term
    step: float | None = None  # PG-EXTRA, NIDS and ProxMudag
    momentum: float | None = None  # ProxMudag
    mixing_steps: int | None = None  # ProxMudag

    tol: float | None = None  # relative suboptimality to stop at; 0 runs to the limit
    max_rounds: int = 20_000  # set-up and the final agreement included
    patience: float = 600.0  # seconds that a missing peer is waited for

    # Neither applies to `beta` or to a baseline.
    jumps: bool = True  # whether "auto" may choose another method than DS-ADMM
    compress: bool = True

    standardize: bool | None = None  # for the regulariser alone; by default, only under `cv`
    unpenalized: tuple[str, ...] = ()
    site_intercepts: bool = False
    inference: str | None = None  # model or robust
    weight_kind: str | None = None  # a `WeightKind`; by default the weights' values decide

    cv: int | str | None = None  # a number of folds, "sites", or "column" for a fold column's
    l1_ratio: float = 1.0
    path: int = 100  # how many values of λ at most
    lambdas: tuple[float, ...] = ()
    cv_rule: str = "1se"

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, plain(getattr(self, field.name)))
        self._check_choices()
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(field.default, bool) or (
                field.name == "standardize" and value is not None
            ):
                if value not in (True, False):
                    raise InputError(f"{field.name} must be True or False, not {value!r}")
                object.__setattr__(self, field.name, bool(value))
            if field.name not in _RANGES or (value is None and field.default is None):
                continue
            kind, accepts, wanted = _RANGES[field.name]
            if not (isinstance(value, kind) and math.isfinite(value) and accepts(value)):
                raise InputError(f"--{field.name.replace('_', '-')} must be {wanted}, not {value}")
            object.__setattr__(self, field.name, int(value) if kind is Integral else float(value))

    @property
    def is_baseline(self) -> bool:
        return self.algorithm not in METHODS

    @property
    def adaptive(self) -> bool:
        """Whether the peers tune the method themselves, unlike the paper's and the baselines."""
        return not self.is_baseline and self.beta is None

    @property
    def is_lean(self) -> bool:
        """Whether messages are compressed."""
        return self.adaptive and self.compress

    @property
    def needs_the_matrix(self) -> str:
        """The option that demands the whole matrix of the columns, or "" if none does."""
        if self.inference:
            return "--inference"
        if self.algorithm == "newton":
            return "--algorithm newton"
        return "--metric full" if self.metric == "full" else ""

    @property
    def standardizes(self) -> bool:
        """With no regulariser there is nothing to standardise for."""
        asked = bool(self.cv) if self.standardize is None else self.standardize
        return asked and not self.inference

    def at(self, strength: float) -> Settings:
        """With the path's regulariser at this λ."""
        return replace(self, l1=strength * self.l1_ratio, l2=strength * (1 - self.l1_ratio))

    def weights(self, rows: float) -> tuple[float, float, float]:
        """(l1, l2, l2_norm) for a job with `rows` rows over all peers, counted by their weights."""
        if self.l1 is None and self.l2 is None and self.l2_norm is None and not self.inference:
            if family_named(self.loss).default_regularizer == "l1":
                return 1 / rows, 0.0, 0.0
            return 0.0, 1 / rows, 0.0
        return self.l1 or 0.0, self.l2 or 0.0, self.l2_norm or 0.0

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def changed(self) -> dict[str, Any]:
        """What a plan holds: a setting that is not used must not make another release refuse it."""
        defaults = {field.name: field.default for field in fields(self)}
        return {name: value for name, value in asdict(self).items() if value != defaults[name]}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Settings:
        unknown = sorted(set(values) - {field.name for field in fields(cls)})
        if unknown:
            raise InputError(f"unknown setting: {', '.join(unknown)}")
        return cls(**values)

    def _check_choices(self) -> None:
        def put(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        if not family_named(self.loss).has_intercept:
            put("intercept", False)
        if self.inference not in (None, "model", "robust"):
            raise InputError(f"--inference must be model or robust, not {self.inference!r}")
        if self.weight_kind not in (None, *WeightKind):
            raise InputError(
                f"--weight-kind must be one of {', '.join(WeightKind)}, not {self.weight_kind!r}"
            )
        if self.cv_rule not in ("min", "1se"):
            raise InputError(f"--cv-rule must be min or 1se, not {self.cv_rule!r}")
        if self.cv not in (None, "sites", "column"):
            if not (str(self.cv).isdecimal() and 2 <= int(str(self.cv)) <= MAX_FOLDS):
                raise InputError(
                    f"--cv must be sites or from 2 to {MAX_FOLDS} folds, not {self.cv}"
                )
            put("cv", int(str(self.cv)))
        put("unpenalized", tuple(map(str, several(self.unpenalized))))
        try:
            values = [float(x) for each in several(self.lambdas) for x in str(each).split(",")]
        except ValueError:
            values = [math.nan]
        if not all(0 < x < math.inf for x in values) or len(values) > _LONGEST_PATH:
            raise InputError(f"--lambdas must be up to {_LONGEST_PATH} positive numbers: X,Y,Z")
        put("lambdas", tuple(sorted(set(values), reverse=True)))


def plain(value: Any) -> Any:
    """A NumPy scalar as Python's own number, truth value or string. Other values are unchanged."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def several(given: Any) -> list[Any]:
    """A repeatable option's values, of which one may be given alone."""
    many = isinstance(given, Iterable) and not isinstance(given, str)
    return [value for value in (given if many else [given]) if value is not None]


_Range = tuple[Any, Callable[[Any], bool], str]
_POSITIVE: _Range = (Real, lambda x: x > 0, "a positive number")
_NOT_NEGATIVE: _Range = (Real, lambda x: x >= 0, "zero or a positive number")
_COUNT: _Range = (Integral, lambda x: 1 <= x < 2**53, "a whole number from 1")
_RANGES: dict[str, _Range] = {
    "l1": _NOT_NEGATIVE,
    "l2": _NOT_NEGATIVE,
    "l2_norm": _NOT_NEGATIVE,
    "huber_delta": _POSITIVE,
    "quantile": (Real, lambda x: 0 < x < 1, "between 0 and 1"),
    "beta": _POSITIVE,
    "r": (Real, lambda x: 0 < x <= 1, "above 0 and at most 1"),
    "tau": _POSITIVE,
    "step": _POSITIVE,
    "momentum": (Real, lambda x: 0 <= x < 1, "at least 0 and below 1"),
    "mixing_steps": _COUNT,
    "tol": _NOT_NEGATIVE,
    "max_rounds": _COUNT,
    "patience": _POSITIVE,
    "l1_ratio": (Real, lambda x: 0 <= x <= 1, "from 0 to 1"),
    "path": (Integral, lambda x: 1 <= x <= _LONGEST_PATH, f"from 1 to {_LONGEST_PATH}"),
}
