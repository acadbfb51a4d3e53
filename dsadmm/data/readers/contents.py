"""What a reader finds in a file, before anything is agreed or encoded."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.linalg.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

TEXT = np.dtypes.StringDType()


@dataclass(frozen=True)
class Places:
    """Where each row stands in its file, for messages."""

    word: str  # line or row
    numbers: NDArray[np.int64]

    @classmethod
    def of_rows(cls, count: int) -> Places:
        return cls("row", np.arange(1, count + 1))

    def __len__(self) -> int:
        return len(self.numbers)

    def of(self, row: int | np.integer) -> str:
        return f"{self.word} {self.numbers[row]}"

    def take(self, keep: NDArray[np.bool_]) -> Places:
        return Places(self.word, self.numbers[keep])


@dataclass(frozen=True)
class Table:
    """Columns, one of which may be the target: CSV and Parquet."""

    header: list[str] | None
    columns: list[NDArray[Any]]  # each TEXT with no space around it, or float64 with NaN missing
    places: Places
    separator: str | None = None
    added_columns: tuple[int, ...] = ()  # by the exporting program: row labels and spacers
    notices: tuple[str, ...] = ()

    def take(self, keep: NDArray[np.bool_]) -> Table:
        return replace(self, columns=[c[keep] for c in self.columns], places=self.places.take(keep))


@dataclass(frozen=True)
class Matrix:
    """Numbered features with the target apart: LIBSVM, npz and arrays."""

    layout: str  # libsvm, whose column j holds the file's index j, or arrays
    X: Array | csr_array
    target: NDArray[Any] | None  # like a table's column
    places: Places
    notices: tuple[str, ...] = ()

    def take(self, keep: NDArray[np.bool_]) -> Matrix:
        target = None if self.target is None else self.target[keep]
        return replace(self, X=self.X[keep], target=target, places=self.places.take(keep))
