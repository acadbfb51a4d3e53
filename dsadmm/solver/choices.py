"""Which settings can be solved together, and what those left open come to."""

from __future__ import annotations

from dataclasses import dataclass

from dsadmm.algorithms.baselines import BASELINES
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.errors import InputError
from dsadmm.losses import loss_for
from dsadmm.settings import Settings

METRICS = ("full", "diagonal", "scalar")
ALGORITHMS = ("ds-admm", *BASELINES)
FULL_BY_DEFAULT = 1000  # features
FULL_AT_MOST = 4000  # its triangle must fit limits.MAX_SUM_BYTES
TIGHT, LOOSE = 1e-6, 1e-4  # the default tolerances


def check(settings: Settings, features: int | None = None) -> None:
    """Refuse, by name, what can't be solved as asked."""
    loss_for(settings)
    if settings.algorithm not in ALGORITHMS:
        raise InputError(
            f"unknown algorithm {settings.algorithm!r}: choose from {', '.join(ALGORITHMS)}"
        )
    if settings.metric is not None and settings.metric not in METRICS:
        raise InputError(f"unknown metric {settings.metric!r}: choose from {', '.join(METRICS)}")
    if settings.algorithm in BASELINES:
        BASELINES[settings.algorithm].check(settings)
        return
    for name in ("step", "momentum", "mixing_steps"):
        if getattr(settings, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply to DS-ADMM")
    if settings.beta is not None and settings.metric not in (None, "scalar"):
        raise InputError(
            f"--beta {settings.beta:g} is a scalar metric, so --metric {settings.metric} "
            "does not apply. Leave one of them out"
        )
    if settings.metric == "full" and features is not None and features > FULL_AT_MOST:
        raise InputError(
            f"--metric full takes at most {FULL_AT_MOST:,} features, and the data has "
            f"{features:,}. Leave --metric out, or use --metric diagonal"
        )


@dataclass(frozen=True)
class Choices:
    adaptive: bool  # whether the peers choose the metric
    paced: bool  # and its kind too, or it is the full one
    metric: str
    matrices: bool  # whether sums of d × d second moments may leave a peer
    sketches: bool  # whether a diagonal metric may gain a low-rank term
    tangents: bool  # whether stopping rests on the gradient and curvature at the model
    tol: float

    @classmethod
    def of(cls, problem: LocalProblem) -> Choices:
        settings, features = problem.settings, problem.shard.X.shape[1]
        adaptive = settings.algorithm == "ds-admm" and settings.beta is None
        kind = settings.metric or ("full" if features <= FULL_BY_DEFAULT else "diagonal")
        smooth = loss_for(settings).smoothness is not None
        wide = kind != "full" and features > problem.total_rows
        default = TIGHT if smooth and not wide else LOOSE
        return cls(
            adaptive,
            adaptive and settings.metric in (None, "full"),
            kind if adaptive else "scalar",
            kind == "full",
            adaptive and settings.metric is None and kind == "diagonal",
            kind == "full" and smooth,
            default if settings.tol is None else settings.tol,
        )
