"""Names for the array types that the modules pass to each other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Array: TypeAlias = NDArray[np.float64]

# Named, finite float64 arrays of any shape: the unit that is summed over the network and saved.
Pack: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class Shard:
    """Encoded rows. There may be none."""

    X: Array | csr_array  # (rows, features), finite, with no intercept column
    y: Array  # (rows,), ±1 for a classification loss
