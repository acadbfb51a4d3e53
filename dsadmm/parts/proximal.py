"""A site's part that is given by two prox objects, such as PyProximal's."""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy as np

from dsadmm.limits import MAX_SHARED_ENTRIES
from dsadmm.linalg.arrays import Array
from dsadmm.parts.part import BadPart, Function, Interface, Point

_VARIABLE = "x"
# As its step tends to zero, a prox becomes the projection on the function's domain. The step must
# be negligible whatever weight the function has, while its square must not underflow.
_PROJECTING_STEP = 1e-100
# A ray is tried at this multiple of its direction. So far out, a function's value over that
# multiple is nearly its rate along the ray.
_FAR = 1e9
# The prox there takes so small a step that it hardly leaves the ray for the sake of a lower value.
_RAY_STEP = 1e-6


class ProximalPart:
    """Each object has `prox(z, step)`, and calling it gives the function's value."""

    def __init__(self, shape: Any, f: Any = None, g: Any = None) -> None:
        self._shape = _checked_shape(shape)
        given: dict[Function, Any] = {"f": f, "g": g}
        self._objects = {name: each for name, each in given.items() if each is not None}
        if not self._objects:
            raise BadPart("it gives a `shape`, but neither `f` nor `g`")
        for name, each in self._objects.items():
            if not (callable(each) and callable(getattr(each, "prox", None))):
                raise BadPart(f"`{name}` must be callable, and have a method prox(z, step)")
        self._last = np.zeros(self._shape)
        shapes = {_VARIABLE: self._shape}
        self.interface = Interface(shapes, tuple(self._objects), needs_scalar_penalty=True)

    def prox(self, function: Function, z: Array, penalties: Array) -> Point:
        x = self._prox(function, z, 1 / float(penalties[0]))
        value = self._value(function, x)
        if math.isnan(value) or value == -math.inf:
            raise BadPart(f"the value of its {function} is not a number")
        self._last = x.reshape(self._shape)
        # A prox lies in its function's domain, so only rounding can make an indicator infinite.
        return Point(x, value if value < math.inf else 0.0)

    def project(self, function: Function, z: Array, penalties: Array) -> Array:
        return self._prox(function, z, _PROJECTING_STEP / float(penalties[0]))

    def ray(self, direction: Array, penalties: Array) -> Point | None:
        x = _FAR * direction
        for function in self._objects:
            x = self._prox(function, x, _FAR * _RAY_STEP / float(penalties[0]))
        rate = sum(self._value(function, x) for function in self._objects) / _FAR
        return Point(x / _FAR, rate) if math.isfinite(rate) else None

    def lowest(self, slope: Array) -> None:
        """Proxes and values alone prove no bound."""

    def value_at(self, x: Array) -> float | None:
        value = sum(self._value(function, x) for function in self._objects)
        if not math.isfinite(value):
            return None
        self._last = x.reshape(self._shape)
        return value

    def own_variables(self) -> dict[str, Array]:
        return {_VARIABLE: self._last}

    def close(self) -> None:
        """It holds nothing but memory."""

    def _prox(self, function: Function, z: Array, step: float) -> Array:
        try:
            x = np.array(self._objects[function].prox(self._shaped(z), step), dtype=float).ravel()
        except Exception as error:
            raise BadPart.raised_in(f"the prox of its {function}", error) from None
        if len(x) != len(z):
            raise BadPart(f"the prox of its {function} has not returned the shape {self._shape}")
        if not np.isfinite(x).all():
            raise BadPart(f"the prox of its {function} has returned NaN or infinity")
        return x

    def _value(self, function: Function, x: Array) -> float:
        try:
            value = self._objects[function](self._shaped(x))
            if np.asarray(value).dtype == bool:  # PyProximal's indicators say whether x is inside
                return 0.0 if np.all(value) else math.inf
            return float(np.asarray(value).item())
        except Exception as error:
            raise BadPart.raised_in(f"the call of its {function}", error) from None

    def _shaped(self, x: Array) -> Array:
        """Return a copy, since the user's code may write into its argument."""
        return x.reshape(self._shape).copy()


def _checked_shape(shape: Any) -> tuple[int, ...]:
    try:
        sides = tuple(map(operator.index, [shape] if np.ndim(shape) == 0 else shape))
    except (TypeError, ValueError):
        raise BadPart("`shape` must be a whole number, or a tuple of them") from None
    if any(side < 1 for side in sides) or math.prod(sides) > MAX_SHARED_ENTRIES:
        raise BadPart(f"`shape` must give from 1 to {MAX_SHARED_ENTRIES:,} entries")
    return sides
