"""The independent units of a sample, whose scores make the middle of a sandwich estimate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dsadmm.linalg.arrays import Array, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BLOCK_CELLS = 1 << 18


@dataclass(frozen=True)
class Units:
    """Says which of a shard's rows are independent of each other.

    A unit's score is the sum of its rows' weighted scores, each times the row's factor. The factor
    is 1, unless a frequency weight w makes the unit stand for w independent copies. It is then
    1/√w, so that the square of the score counts w times and not w² times.
    """

    factors: Array
    of_row: Indices | None = None  # each row's unit, from 0; None if every row is its own

    def mixtures(self, dimension: int) -> Iterator[csr_array]:
        """Yield matrices of the shape (some units, rows) that add rows' scores up to units' scores.

        Each has so few units that their scores, of this dimension, take little memory.
        """
        from scipy.sparse import csr_array

        rows = np.arange(len(self.factors))
        units = rows if self.of_row is None else self.of_row
        count = int(units.max(initial=-1)) + 1
        whole = csr_array((self.factors, (units, rows)), shape=(count, len(rows)))
        step = max(_BLOCK_CELLS // dimension, dimension)
        for start in range(0, count, step):
            yield whole[start : start + step]
