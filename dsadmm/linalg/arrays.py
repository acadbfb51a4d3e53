"""The array types that the modules pass to each other, and how records of them are added."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
# An array that only steers. In a sum it may travel with six digits.
Rough: TypeAlias = Annotated[Array, "rough"]

# Named, finite float64 arrays of any shape: what is sent and saved.
Pack: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class Shard:
    """Encoded rows. There may be none."""

    X: Array | csr_array  # (rows, features), finite, with no intercept column
    y: Array  # (rows,), ±1 for a classification loss


T = TypeVar("T")


def added(a: T, b: T, **otherwise: Any) -> T:
    """Two dataclasses added field by field, except for the fields whose sums are given.

    A field that is None stays so, and one that has a `merge` is merged by it.
    """
    for name in (each.name for each in fields(a) if each.name not in otherwise):  # type: ignore[arg-type]
        x, y = getattr(a, name), getattr(b, name)
        otherwise[name] = x if x is None else x.merge(y) if hasattr(x, "merge") else x + y
    return type(a)(**otherwise)


def upper(matrix: Array) -> Array:
    """The upper triangle of a square matrix, as a vector."""
    return matrix[~np.tri(len(matrix), k=-1, dtype=bool)]


def symmetric(triangle: Array) -> Array:
    """The symmetric matrix whose `upper` is `triangle`."""
    size = int((2 * len(triangle)) ** 0.5)
    matrix = np.empty((size, size))
    above = ~np.tri(size, k=-1, dtype=bool)
    matrix[above] = matrix.T[above] = triangle
    return matrix
