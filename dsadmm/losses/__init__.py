"""The losses and their families. A new one is a file in this folder and a line in LOSSES.

`loss` has the base classes, and each family has a file of its own name. A family's link, from
`links`, turns a prediction into what it expects of the target. `rows` applies a loss to one shard,
with its weights and offsets. For `cox`, which is no sum over rows, that takes the `risk_sets`.

`minorant` holds the planes from which a lower bound is made. `units` says which rows are
independent, for robust standard errors.
"""

from dsadmm.errors import InputError
from dsadmm.losses.cox import Cox
from dsadmm.losses.gamma import Gamma
from dsadmm.losses.hinge import Hinge
from dsadmm.losses.huber import Huber
from dsadmm.losses.logistic import Logistic
from dsadmm.losses.loss import DataFit, KinkedLoss, Loss, LossSettings
from dsadmm.losses.multinomial import Multinomial
from dsadmm.losses.poisson import Poisson
from dsadmm.losses.quantile import Quantile
from dsadmm.losses.squared import Squared

__all__ = ["LOSSES", "DataFit", "KinkedLoss", "Loss", "family_named", "loss_for"]

LOSSES: dict[str, type[DataFit]] = {
    Squared.name: Squared,
    Hinge.name: Hinge,
    Logistic.name: Logistic,
    Huber.name: Huber,
    Quantile.name: Quantile,
    Poisson.name: Poisson,
    Gamma.name: Gamma,
    Multinomial.name: Multinomial,
    Cox.name: Cox,
}


def family_named(name: object) -> type[DataFit]:
    """The class of a family. A name that is not known gets the defaults of a linear model."""
    if isinstance(name, str) and name in LOSSES:
        return LOSSES[name]
    return DataFit


def loss_for(settings: LossSettings) -> DataFit:
    """The family of a job, with its parameters."""
    if not isinstance(settings.loss, str) or settings.loss not in LOSSES:
        raise InputError(f"unknown loss {settings.loss!r}: choose from {', '.join(LOSSES)}")
    return LOSSES[settings.loss](settings)
