"""What a reader finds in a file, before anything is agreed or encoded."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.readers.facts import ColumnFacts
from dsadmm.linalg.arrays import Array, checksum
from dsadmm.notices import Notice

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
class Unusable:
    """Why a column whose values are neither numbers nor text can't be used, and what would do."""

    contents: str  # what it holds, such as "durations"
    advice: str
    may_be_categories: bool = False
    may_be_times: bool = False  # of a Cox model


@dataclass(frozen=True)
class Table:
    """Columns, one of which may be the target: CSV, Parquet, a workbook, a query and so on."""

    header: list[str] | None
    columns: list[NDArray[Any]]  # each TEXT with no space around it, or float64 with NaN missing
    places: Places
    separator: str | None = None
    added_columns: tuple[int, ...] = ()  # by the exporting program: row labels and spacers
    notices: tuple[Notice, ...] = ()
    categories: tuple[int, ...] = ()  # the columns that the file declares to be categories
    mark: str | None = None  # the decimal mark, if the reader knows it
    hidden: tuple[int, ...] = ()  # the columns that a policy has emptied and left nameless
    # By column, which cells among text are stored as numbers. They are spelled with a point.
    stored_numbers: dict[int, NDArray[np.bool_]] = field(default_factory=dict)
    unusable: dict[int, Unusable] = field(default_factory=dict)  # by column
    facts: dict[int, ColumnFacts] = field(default_factory=dict)  # by column

    def digests(self) -> tuple[str, int]:
        """Of the rows in any order, since a query may promise none, and of their order."""
        rows = np.zeros(len(self.places), np.uint64)
        for column in self.columns:
            if column.dtype == TEXT:
                codes = map(zlib.crc32, map(str.encode, column.tolist()))
                rows += np.fromiter(codes, np.uint64, len(column))
            else:
                rows += np.ascontiguousarray(column).view(np.uint64)
            rows = (rows ^ rows >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15)
        header = zlib.crc32(repr(self.header).encode())
        return f"{len(rows)}:{rows.sum():x}:{header:x}", checksum(rows)

    def take(self, keep: NDArray[np.bool_]) -> Table:
        return replace(
            self,
            columns=[column[keep] for column in self.columns],
            places=self.places.take(keep),
            stored_numbers={j: numbers[keep] for j, numbers in self.stored_numbers.items()},
        )


@dataclass(frozen=True)
class Matrix:
    """Numbered features with the target apart: LIBSVM, npz and arrays."""

    layout: str  # libsvm, whose column j holds the file's index j, or arrays
    X: Array | csr_array
    target: NDArray[Any] | None  # like a table's column
    places: Places
    notices: tuple[Notice, ...] = ()
    roles: dict[str, NDArray[Any]] = field(default_factory=dict)  # columns, given from Python

    def digests(self) -> tuple[str, int]:
        columns = [] if self.target is None else [self.target]
        target, order = Table(None, columns, self.places).digests()
        return f"{target}:{checksum(self.X):x}", order

    def take(self, keep: NDArray[np.bool_]) -> Matrix:
        target = None if self.target is None else self.target[keep]
        roles = {role: column[keep] for role, column in self.roles.items()}
        places = self.places.take(keep)
        return replace(self, X=self.X[keep], target=target, places=places, roles=roles)
