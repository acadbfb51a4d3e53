"""What DS-ADMM needs of a site's private part of a problem, f_i + g_i."""

from __future__ import annotations

import os
import traceback
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array

Function: TypeAlias = Literal["f", "g"]
Shapes: TypeAlias = dict[str, tuple[int, ...]]

# The values of `Interface.sense`. They are plain numbers, since the sites exchange them as JSON.
MINIMISES, MAXIMISES, NO_OBJECTIVE = 1, -1, 0


@dataclass(frozen=True)
class Interface:
    """What is known of a part before the iterations begin, and is told to the other sites."""

    shapes: Shapes  # its shared variables, in the order in which its vectors hold them, row by row
    functions: tuple[Function, ...]  # those that it has. One that it lacks is zero
    # For each entry, a guess at its size and at a good penalty. None if the part can't guess.
    sizes: Array | None = None
    penalties: Array | None = None
    needs_scalar_penalty: bool = False
    sense: int = MINIMISES


@dataclass(frozen=True)
class Point:
    """A value of a site's shared variables, and the value of one of its functions there."""

    x: Array
    value: float


class Part(Protocol):
    """A site's functions of its own shared variables. A gain is negated, so all are minimised."""

    @property
    def interface(self) -> Interface: ...

    def prox(self, function: Function, z: Array, penalties: Array) -> Point:
        """Minimise the function plus ½ Σ penalties·(x − z)²."""

    def project(self, function: Function, z: Array, penalties: Array) -> Array:
        """Minimise ½ Σ penalties·(x − z)² over the points at which the function is finite."""

    def ray(self, direction: Array, penalties: Array) -> Point | None:
        """Return the nearest direction in which one can go for ever, and the cost's rate along it.

        The direction is the result's `x`, and the rate is its `value`. The penalties give the norm
        in which it is nearest to `direction`. They are so large that the cost hardly affects which
        direction that is. None means that the part can't tell.
        """

    def lowest(self, slope: Array) -> float | None:
        """Return a lower bound on f + g − slope·x, or None if the part can prove none."""

    def value_at(self, x: Array) -> float | None:
        """Return f + g at x, or None if x is not known to meet the site's constraints."""

    def own_variables(self) -> dict[str, Array]:
        """Return all the site's variables, as the last `prox` or feasible `value_at` left them."""

    def close(self) -> None:
        """Free what the part holds. It is not used again."""


class NoPart:
    """The part of a peer that only relays. It has no function, so it is never asked for a prox."""

    interface = Interface(shapes={}, functions=(), sense=NO_OBJECTIVE)

    def close(self) -> None:
        """It holds nothing."""


class BadPart(InputError):
    """A site's part can't be used. The details may be private, so others are told only `cause`."""

    def __init__(self, cause: str, details: str = "") -> None:
        super().__init__(f"{cause}: {details}" if details else cause)
        self.cause = cause
        self.details = details

    @classmethod
    def raised_in(cls, where: str, error: BaseException) -> BadPart:
        """Describe an exception of the user's code. Its text and its lines are details."""
        frames = traceback.extract_tb(error.__traceback__)
        users = [frame for frame in frames if not _is_ours(frame.filename)]
        lines = [*traceback.format_exception_only(error), *traceback.format_list(users)]
        # The name of a class that the user has defined might itself say something.
        kind = next(each for each in type(error).__mro__ if each.__module__ == "builtins")
        return cls(f"{where} has raised {kind.__name__}", "".join(lines).rstrip())


def _is_ours(filename: str) -> bool:
    return "runpy" in filename or os.path.dirname(filename) == os.path.dirname(__file__)
