"""The independent units of a sample, whose scores make the middle of a sandwich estimate.

A unit is a cluster, or else a row as the user gave it. A row's score is the gradient of its loss in
the coefficients. The middle of the sandwich is the sum of the outer products of the units' scores.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dsadmm.linalg.arrays import Array, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BLOCK_CELLS = 1 << 18  # in one block of units' scores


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
        """Yield sparse matrices that turn the rows' scores into those of a block of units.

        Each has a row for each unit of its block, and a column for each of the shard's rows. A
        score has `dimension` entries, and the blocks are so small that theirs take little memory.
        """
        from scipy.sparse import csr_array

        rows = np.arange(len(self.factors))
        units = rows if self.of_row is None else self.of_row
        unit_count = int(units.max(initial=-1)) + 1
        all_units = csr_array((self.factors, (units, rows)), shape=(unit_count, len(rows)))
        # A block may always be as large as the square matrix that it is added to.
        block_size = max(_BLOCK_CELLS // dimension, dimension)
        for start in range(0, unit_count, block_size):
            yield all_units[start : start + block_size]
