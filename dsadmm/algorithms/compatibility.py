"""Which settings can be solved together."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from dsadmm.data.options import flag
from dsadmm.errors import InputError, UnsuitableMethod
from dsadmm.losses import LOSSES, loss_for
from dsadmm.settings import METHODS, Settings
from dsadmm.task import Task

METRICS = ("full", "diagonal", "scalar")
FULL_AT_MOST = 4000  # its triangle must fit limits.MAX_SUM_BYTES
INFERENCE_AT_MOST = 2000  # and here three of them


def has_room_for_matrices(coefficients: int, fits: int) -> bool:
    """Whether the matrices of so many fits go into one sum."""
    return coefficients**2 * (2 * fits - 1) <= FULL_AT_MOST**2


def task_for(settings: Settings, seed: int = 0) -> Task:
    folds = settings.cv if isinstance(settings.cv, int) else 0
    covariances = settings.adaptive and settings.metric not in ("diagonal", "scalar")
    loss = loss_for(settings)
    return replace(
        loss.task(),
        # A loss that takes no intercept, such as Cox's, is blind to a constant.
        has_constant=settings.intercept or settings.site_intercepts or not loss.has_intercept,
        inference=bool(settings.inference),
        folds=folds,
        seed=seed,
        covariances=covariances,
    )


def check(settings: Settings, features: int | None = None, roles: Collection[str] = ()) -> None:
    """Refuse, by name, what can't be solved as asked. Each class counts its `features` anew."""
    loss = loss_for(settings)
    if settings.metric is not None and settings.metric not in METRICS:
        raise InputError(f"unknown metric {settings.metric!r}: choose from {', '.join(METRICS)}")
    _check_inference(settings, features or 0)
    _check_path(settings)
    if features == 0:
        _check_intercept_alone(settings)
    if settings.site_intercepts and not loss.has_intercept:
        raise InputError(
            f"--site-intercepts does not apply to {loss.name}, where each site is a stratum"
        )
    if settings.site_intercepts and settings.cv == "sites":
        raise InputError("--site-intercepts can't go with --cv sites: a held-out site has none")
    if settings.is_baseline:
        _check_baseline(settings, roles)
        return
    _check_method_by_sums(settings)
    for name in ("step", "momentum", "mixing_steps"):
        if getattr(settings, name) is not None:
            raise InputError(f"{flag(name)} applies only to the baselines, not to DS-ADMM")
    if settings.beta is not None and settings.metric not in (None, "scalar"):
        raise InputError(
            f"--beta {settings.beta:g} is a scalar metric, so --metric {settings.metric} "
            "does not apply. Leave one of them out"
        )
    if settings.needs_the_matrix and features is not None and features > FULL_AT_MOST:
        raise InputError(
            f"{settings.needs_the_matrix} takes at most {FULL_AT_MOST:,} features, and the data "
            f"has {features:,}. Leave that option out, or use --metric diagonal"
        )


def check_roles_have_effect(settings: Settings, roles: Collection[str]) -> None:
    """Refuse an option that would change nothing. `roles` must be all that the data has."""
    if settings.weight_kind and "weights" not in roles:
        raise InputError("--weight-kind needs --weights")
    if "cluster" in roles and not (settings.inference or settings.cv):
        raise InputError(
            "--cluster changes only the standard errors and the folds, so it needs --inference "
            "robust or --cv. To leave the column out, use --ignore"
        )


def _check_intercept_alone(settings: Settings) -> None:
    if not (settings.intercept and loss_for(settings).has_intercept):
        raise InputError("the model has neither a feature nor an intercept, so nothing to fit")
    if settings.cv:
        raise InputError("the model has no feature, so --cv has no penalty to choose")


def _check_method_by_sums(settings: Settings) -> None:
    if settings.algorithm not in ("newton", "lbfgs"):
        return
    named = f"--algorithm {settings.algorithm}"
    if settings.beta is not None or not settings.jumps:
        other = "--beta" if settings.jumps else "--no-jumps"
        raise InputError(f"{other} means DS-ADMM, so it can't go with {named}")
    if settings.algorithm == "newton" and settings.metric not in (None, "full"):
        raise InputError(f"{named} needs the full matrix: leave out --metric {settings.metric}")
    if settings.algorithm == "lbfgs" and loss_for(settings).smoothness is None:
        raise UnsuitableMethod(
            f"L-BFGS can't fit the {settings.loss} loss: it needs a smooth one",
            "Leave --algorithm out",
        )


def check_is_plain(settings: Settings, roles: Collection[str], what: str) -> None:
    """The baselines and `compare` know only the paper's problem. `roles` name further options."""
    names = ("standardize", "unpenalized", "site_intercepts", "inference", "weight_kind", "cv")
    given = [flag(name) for name in names if getattr(settings, name)] + [*map(flag, roles)]
    loss = loss_for(settings)
    if not (loss.classifies or loss.on_residuals):
        given.insert(0, f"the {settings.loss} loss")
    if given:
        raise InputError(f"{what} does not take {given[0]}")


def _check_baseline(settings: Settings, roles: Collection[str]) -> None:
    from dsadmm.algorithms.baselines import BASELINES

    if settings.algorithm not in BASELINES:
        raise InputError(
            f"unknown algorithm {settings.algorithm!r}: choose from "
            f"{', '.join([*METHODS, *BASELINES])}"
        )
    check_is_plain(settings, roles, f"--algorithm {settings.algorithm}")
    BASELINES[settings.algorithm].check(settings)


def _check_inference(settings: Settings, features: int) -> None:
    if not settings.inference:
        return
    if settings.cv or settings.l1 or settings.l2 or settings.l2_norm:
        raise InputError(
            "--inference can't go with a regulariser, given or chosen by --cv: "
            "that biases the estimates, so their intervals and p-values would be wrong. "
            "Leave one of them out"
        )
    if not loss_for(settings).has_likelihood:
        suitable = [name for name, family in LOSSES.items() if family.has_likelihood]
        raise InputError(
            f"--inference rests on a smooth likelihood, and the {settings.loss} loss has none. "
            f"It works with {', '.join(suitable)}"
        )
    if settings.beta is not None or settings.metric not in (None, "full"):
        raise InputError("--inference needs the full matrix: leave out --beta and --metric")
    if features > INFERENCE_AT_MOST:
        raise InputError(
            f"--inference takes at most {INFERENCE_AT_MOST:,} coefficients, and this model has "
            f"{features:,}. Choose fewer with --columns"
        )


def _check_path(settings: Settings) -> None:
    for name in ("l1_ratio", "path", "lambdas", "cv_rule") if not settings.cv else ():
        if getattr(settings, name) != getattr(Settings, name):
            raise InputError(f"{flag(name)} needs --cv")
    for name in ("l1", "l2", "l2_norm") if settings.cv else ():
        if getattr(settings, name) is not None:
            raise InputError(
                f"--cv chooses the regulariser, so {flag(name)} can't be given. "
                "Shape it with --l1-ratio and --lambdas"
            )
    if settings.cv and (settings.beta is not None or settings.tol == 0):
        raise InputError("--cv makes many fits, so it takes neither --beta nor --tol 0")
