import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.losses.links import LOGIT
from dsadmm.losses.loss import Loss

_LARGEST_EXPONENT = 700.0


class Logistic(Loss):
    """log(1 + exp(−y·p)), for y = ±1."""

    name = "logistic"
    classifies = True
    smoothness = 0.25
    link = LOGIT
    model_format = 1
    measure = "log_loss"
    has_likelihood = True
    takes_trials = True
    ratio = "odds ratio"

    @classmethod
    def for_classes(cls, count: int) -> str | None:
        return cls.name if count <= 2 else "multinomial"

    def value(self, p: Array, y: Array) -> Array:
        return np.maximum(-y * p, 0.0) + np.log1p(np.exp(-np.abs(p)))

    def slope(self, p: Array, y: Array) -> Array:
        return y / (-1 - np.exp(np.minimum(y * p, _LARGEST_EXPONENT)))

    def curvature(self, p: Array, y: Array) -> Array:
        odds = np.exp(-np.abs(p))
        return odds / (1 + odds) ** 2

    def row_measures(self, p: Array, y: Array) -> dict[str, Array]:
        return {"log_loss": np.logaddexp(0, -y * p), "brier": np.exp(-2 * np.logaddexp(0, y * p))}

    def best_constant(self, mean: float, log_exposure: float) -> float:
        return 2 * float(np.arctanh(np.clip(mean, 1e-9 - 1, 1 - 1e-9)))

    def slopes(self, y: Array) -> tuple[Array, Array]:
        return np.minimum(-y, 0.0), np.maximum(-y, 0.0)

    def conjugate(self, theta: Array, y: Array) -> Array:
        """Minus the entropy of |θ|, which is the same for 1 − |θ|."""
        chance = np.minimum(np.abs(theta), 1 - np.abs(theta))
        return chance * np.log(np.maximum(chance, 1e-300)) + (1 - chance) * np.log1p(-chance)
