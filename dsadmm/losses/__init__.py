"""The losses. A new one is a file in this folder and a line in LOSSES."""

from dsadmm.errors import InputError
from dsadmm.losses.cox import Cox
from dsadmm.losses.hinge import Hinge
from dsadmm.losses.huber import Huber
from dsadmm.losses.logistic import Logistic
from dsadmm.losses.loss import DataFit, KinkedLoss, Loss
from dsadmm.losses.multinomial import Multinomial
from dsadmm.losses.poisson import Poisson
from dsadmm.losses.quantile import Quantile
from dsadmm.losses.squared import Squared
from dsadmm.settings import Settings

__all__ = ["LOSSES", "DataFit", "KinkedLoss", "Loss", "loss_for"]

LOSSES: dict[str, type[DataFit]] = {
    Squared.name: Squared,
    Hinge.name: Hinge,
    Logistic.name: Logistic,
    Huber.name: Huber,
    Quantile.name: Quantile,
    Poisson.name: Poisson,
    Multinomial.name: Multinomial,
    Cox.name: Cox,
}


def loss_for(settings: Settings) -> DataFit:
    if not isinstance(settings.loss, str) or settings.loss not in LOSSES:
        raise InputError(f"unknown loss {settings.loss!r}: choose from {', '.join(LOSSES)}")
    return LOSSES[settings.loss](settings)
