"""Every setting of a job, with its default."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Integral, Real
from typing import Any

from dsadmm.errors import InputError


@dataclass(frozen=True)
class Settings:
    """What to fit and how. None means that the peers choose."""

    loss: str = "squared"
    # With none of the three named, l1 = 1/m for the squared loss and l2 = 1/m for the others.
    l1: float | None = None
    l2: float | None = None
    l2_norm: float | None = None
    huber_delta: float = 1.0
    quantile: float = 0.5
    intercept: bool = True

    algorithm: str = "ds-admm"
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
    jumps: bool = True  # whether the peers may move to the root's Newton or L-BFGS points
    compress: bool = True

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(field.default, bool):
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
    def adaptive(self) -> bool:
        """Whether this is DS-ADMM with a metric that the peers choose."""
        return self.algorithm == "ds-admm" and self.beta is None

    def weights(self, rows: int) -> tuple[float, float, float]:
        """(l1, l2, l2_norm) for a job with `rows` rows over all peers."""
        if self.l1 is None and self.l2 is None and self.l2_norm is None:
            return (1 / rows, 0.0, 0.0) if self.loss == "squared" else (0.0, 1 / rows, 0.0)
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
}
