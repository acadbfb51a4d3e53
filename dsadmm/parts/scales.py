"""Find the units in which a cone program's numbers are nearest to 1.

The method is Curtis and Reid's (1972): choose a factor for each row and each column that minimises
the sum of the squared logarithms of the scaled entries. The right side counts as a column whose
factor is 1, and the cost as a row. So a column's factor estimates the size of its variable, and
changes exactly as that variable's unit does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from dsadmm.linalg.arrays import Array, Indices

_ROUNDING = 1e-15  # an entry this far below the largest of its row or column is ignored
_MOST_STEPS = 500
_LOOSE = 1e3  # times its terms, beyond which an inequality's right side says nothing of them
_MOST_FITS = 4


@dataclass(frozen=True)
class Scales:
    """The size of each variable, of each constraint's terms, and of the cost."""

    variables: Array
    rows: Array
    cost: float


def scales_of(
    P: sparse.coo_array,
    q: Array,
    A: sparse.coo_array,
    b: Array,
    groups: Indices,
    inequalities: slice,
) -> Scales:
    """Return the scales of min ½xᵀPx + qᵀx with b − Ax in a cone. A group's rows share a factor.

    A bound such as x ≤ 1e12 often stands for infinity, and says nothing of the size of x. So those
    `inequalities` whose right sides prove far larger than their terms are left out of the fit.
    """
    is_loose = np.zeros(len(b), dtype=bool)
    for _ in range(_MOST_FITS):
        scales = _fitted(P, q, A, np.where(is_loose, 0.0, b), groups)
        terms = abs(A).tocsr() @ scales.variables
        was_loose = is_loose.copy()
        is_loose[inequalities] |= (b > _LOOSE * terms)[inequalities]
        if np.array_equal(is_loose, was_loose):
            break
    # A solver's tolerance grows with the largest right side, so a loose one is scaled down to 1.
    return replace(scales, rows=np.where(is_loose, b, scales.rows))


def _fitted(
    P: sparse.coo_array, q: Array, A: sparse.coo_array, b: Array, groups: Indices
) -> Scales:
    """Return the factors that make the logarithms of the scaled entries least."""
    width = len(q)
    cost = width + int(groups.max(initial=-1)) + 1  # the unknowns: columns, groups, and the cost
    one = cost + 1  # stands for a factor that is fixed at 1
    table = sparse.vstack([sparse.hstack([A, b[:, None]]), np.append(q, 0.0)[None]], format="coo")
    rows, columns, entries = _significant(table)
    divisors = np.append(width + groups, cost)[rows]
    factors = np.where(columns == width, one, columns)
    # Each entry asks that log|entry| + its columns' logarithms − its row's logarithm be zero.
    # That is one equation with three unknowns: `first` + `second` − `divisors`. An entry of P has
    # two columns. Any other has only one, and so its `second` is the fixed factor.
    is_entry = P.data != 0
    first = np.concatenate([factors, P.row[is_entry]])
    second = np.concatenate([np.full(len(entries), one), P.col[is_entry]])
    divisors = np.concatenate([divisors, np.full(is_entry.sum(), cost)])
    logs = np.log(np.abs(np.concatenate([entries, P.data[is_entry]])))
    equations = np.tile(np.arange(len(logs)), 3)
    signs = np.repeat([1.0, 1.0, -1.0], len(logs))
    unknowns = np.concatenate([first, second, divisors])
    system = sparse.csr_array((signs, (equations, unknowns)), shape=(len(logs), one + 1))[:, :one]
    found = np.exp(lsqr(system, -logs, iter_lim=_MOST_STEPS)[0])
    return Scales(found[:width], found[width + groups], float(found[cost]))


def _significant(table: sparse.coo_array) -> tuple[Indices, Indices, Array]:
    """Return the row, column and value of each entry that is more than a rounding error."""
    sizes = np.abs(table.data)
    in_row, in_column = np.zeros(table.shape[0]), np.zeros(table.shape[1])
    np.maximum.at(in_row, table.row, sizes)
    np.maximum.at(in_column, table.col, sizes)
    keep = sizes > _ROUNDING * np.maximum(in_row[table.row], in_column[table.col])
    return table.row[keep], table.col[keep], table.data[keep]
