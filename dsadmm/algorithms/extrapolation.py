"""Anderson's extrapolation (1965) of a fixed-point iteration that is spread over the peers.

The iterations are cut into *cycles*. A cycle's *residual* is the change in the iterate over its
first iterations, and its *position* is the iterate at its end. Anderson's method finds the weights,
adding up to 1, that minimise the norm of the weighted sum of the last few residuals. It then goes
on from the same weighted sum of their positions. If the iteration were linear, this would be as
quick as GMRES.

The weights need only the residuals' inner products, which is a sum of a few numbers. That sum
travels during the rest of the cycle, so it costs no round. All peers use the same weights, and so
any linear equation that holds among their iterates goes on holding.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from dsadmm.linalg.arrays import Array, added

# A peer remembers as many cycles as fit in `_MOST_NUMBERS` numbers, within these two limits.
_FEWEST_CYCLES = 5
_MOST_CYCLES = 60
_MOST_NUMBERS = 2_000_000
_DAMPING = 1e-8  # keeps the weights finite when the residuals are nearly dependent
# An extrapolation is undone if the residual grows by more than this factor. Some growth is normal,
# because the residual is not measured in the norm in which the iteration contracts.
_TOLERATED_GROWTH = 2.0


@dataclass(frozen=True)
class Products:
    """The newest residual's inner products with each remembered residual, and last with itself.

    Each peer computes them for its own part of the residuals, and a network-wide sum adds them up.
    """

    values: Array

    def merge(self, other: Products) -> Products:
        return added(self, other)


@dataclass(frozen=True)
class Move:
    """The root's answer, which says where the next cycle starts."""

    # One weight for each cycle that the peers are to remember. The last is for the cycle that is
    # ending. No weights at all mean that the last extrapolation did harm. The peers then go back to
    # the position that they had before it, and forget all cycles.
    weights: Array


@dataclass(frozen=True)
class History:
    """One peer's parts of the remembered cycles.

    Cycles can be combined only if their residuals span equally many iterations. So when the span
    changes, the earlier cycles are forgotten. A move that needs forgotten cycles is ignored.
    """

    start: Array  # the position at which the present cycle began
    began: int  # the iteration at which it did
    # The key of both dictionaries is the iteration at which a cycle began. A residual is in
    # coordinates in which the metric is the identity.
    residuals: dict[str, Array] = field(default_factory=dict)
    positions: dict[str, Array] = field(default_factory=dict)
    span: int = 0  # the iterations that each residual spans

    def measured(self, residual: Array, iteration: int) -> History:
        """Return a history with the present cycle's residual, as measured at this iteration."""
        span = iteration - self.began
        comparable = self if span == self.span else History(self.start, self.began, span=span)
        return replace(comparable, residuals=comparable.residuals | {str(self.began): residual})

    def products(self) -> Products:
        newest = self.residuals[str(self.began)]
        return Products(np.array([residual @ newest for residual in self.residuals.values()]))

    def after(self, move: Move, end: Array, iteration: int) -> History:
        """End the present cycle at the position `end`. The result's `start` is where to go on."""
        count = len(move.weights)
        if count == 0 and self.positions:
            return History(list(self.positions.values())[-1], iteration)
        if not 0 < count <= len(self.residuals):
            return History(end, iteration)
        kept = list(self.residuals)[-count:]
        residuals = {cycle: self.residuals[cycle] for cycle in kept}
        positions = {cycle: self.positions.get(cycle, end) for cycle in kept}
        start = end.copy()
        offset = np.empty_like(end)
        for weight, cycle in zip(move.weights[:-1], kept[:-1], strict=True):
            # The positions are nearly equal, so combining their offsets loses fewer digits.
            np.subtract(positions[cycle], end, out=offset)
            offset *= weight
            start += offset
        return History(start, iteration, residuals, positions, self.span)


@dataclass
class Anderson:
    """Chooses the moves at the root. It is a dataclass, so that a `Loop` can save it as state."""

    memory: int  # the most cycles to remember
    gram: Array = field(default_factory=lambda: np.zeros((0, 0)))  # of the remembered residuals

    @classmethod
    def for_positions_of(cls, numbers: int) -> Anderson:
        """Return an instance whose memory suits positions that each hold so many numbers."""
        return cls(int(np.clip(_MOST_NUMBERS // (2 * numbers), _FEWEST_CYCLES, _MOST_CYCLES)))

    def forget(self) -> None:
        """Start afresh, as the peers' histories do when the metric changes."""
        self.gram = np.zeros((0, 0))

    @property
    def has_extrapolated(self) -> bool:
        """Whether the present cycle began at an extrapolation."""
        return len(self.gram) > 1

    def undo(self) -> Move:
        """Send the peers back to where the last extrapolation began."""
        self.forget()
        return Move(np.zeros(0))

    def has_done_harm(self, products: Products) -> bool:
        """Whether the present cycle began at an extrapolation, and has a far larger residual."""
        return (
            self.has_extrapolated and products.values[-1] > _TOLERATED_GROWTH**2 * self.gram[-1, -1]
        )

    def move(self, products: Products) -> Move:
        """Take in the present cycle, and choose where the next one starts."""
        if len(products.values) != len(self.gram) + 1:
            self.forget()  # the peers have forgotten their cycles, because the span changed
        if self.has_done_harm(products):
            return self.undo()
        gram = np.pad(self.gram, (0, 1))
        gram[-1, :] = gram[:, -1] = products.values
        self.gram = gram[-self.memory :, -self.memory :]
        return Move(_weights(self.gram))


def _weights(gram: Array) -> Array:
    """Return the weights that add up to 1, and minimise the norm of the combined residual."""
    newest = gram[-1, -1]
    if len(gram) == 1 or newest == 0:
        return np.eye(len(gram))[-1]
    # The unknowns multiply the differences between the earlier residuals and the newest.
    with_newest = gram[:-1, -1]
    differences = gram[:-1, :-1] - with_newest - with_newest[:, None] + newest
    damping = _DAMPING * (np.abs(np.diag(differences)) + newest)
    earlier = np.linalg.solve(differences + np.diag(damping), newest - with_newest)
    return np.append(earlier, 1 - earlier.sum())
