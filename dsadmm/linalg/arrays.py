"""The array types that the modules pass to each other, and how records of them are added."""

from __future__ import annotations

import zlib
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


PER_ROW = ("weights", "offset", "events", "strata", "folds", "clusters", "trials")


@dataclass(frozen=True)
class Shard:
    """Encoded rows. There may be none. The fields after y are `PER_ROW`, and shaped as it is."""

    X: Array | csr_array  # (rows, features), finite, with no intercept column
    y: Array  # (rows,): a number, ±1 for two classes, or a class's number from 0
    weights: Array | None = None
    offset: Array | None = None  # added to each prediction
    events: Array | None = None  # 1 if the time y ended in the event, 0 if it was censored
    strata: Array | None = None  # numbered from 0, as are the folds
    folds: Array | None = None
    clusters: Array | None = None  # rows with the same number are not independent
    trials: Array | None = None  # of a grouped binomial row, whose y counts the successes

    @property
    def extras(self) -> dict[str, Array]:
        return {name: own for name in PER_ROW if (own := getattr(self, name)) is not None}

    def take(self, rows: NDArray[Any]) -> Shard:
        return Shard(self.X[rows], self.y[rows], **{k: v[rows] for k, v in self.extras.items()})


def checksum(*arrays: Any) -> int:
    """The CRC-32 of dense or sparse arrays' entries, as they lie in memory."""
    code = 0
    for X in arrays:
        parts = [X]
        if not isinstance(X, np.ndarray):
            X = X if X.has_sorted_indices else X.sorted_indices()  # SciPy may sort them at any time
            parts = [X.data, X.indices, X.indptr]
        for part in parts:
            code = zlib.crc32(part.ravel("K").data, code)
    return code


T = TypeVar("T")


def added(a: T, b: T, **otherwise: Any) -> T:
    """Two dataclasses added field by field, except for the fields whose sums are given.

    A field that is None stays so, one that has a `merge` is merged by it, and dicts go key by key.
    """
    for name in (each.name for each in fields(a) if each.name not in otherwise):  # type: ignore[arg-type]
        otherwise[name] = merged(getattr(a, name), getattr(b, name))
    return type(a)(**otherwise)


def merged(x: Any, y: Any) -> Any:
    """Two records, arrays or numbers as one."""
    if isinstance(x, dict):
        return {key: merged(part, y[key]) for key, part in x.items()}
    return x if x is None else x.merge(y) if hasattr(x, "merge") else x + y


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
