"""Which settings can be solved together."""

from __future__ import annotations

from dsadmm.algorithms.baselines import BASELINES
from dsadmm.errors import InputError
from dsadmm.losses import loss_for
from dsadmm.settings import Settings

METRICS = ("full", "diagonal", "scalar")
ALGORITHMS = ("ds-admm", *BASELINES)
FULL_AT_MOST = 4000  # its triangle must fit limits.MAX_SUM_BYTES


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
