"""Apply an encoding: the same steps for the training files and for prediction."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from dsadmm.data.encoding.schema import Column, Encoding
from dsadmm.data.encoding.splines import natural_spline
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.numbers import folded, same_unit, unit_label
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ZERO_FRACTION = re.compile(r"^(-?\d+)[.,]00?$")


@dataclass
class Gaps:
    """Cells that the encoding had to stand in for, counted by column."""

    missing: Counter[str] = field(default_factory=Counter)
    unseen: Counter[str] = field(default_factory=Counter)


def category_texts(cells: Cells) -> list[str]:
    """The column's distinct texts, with one spelling for 2 and 2.0. 02 and 2.10 are codes."""
    return [_ZERO_FRACTION.sub(r"\1", text) for text in cells.words.texts]


def table_features(
    cells: dict[str, Cells], rows: int, encoding: Encoding, gaps: Gaps
) -> Array | csr_array:
    """`cells` goes by the encoding's names. A column that it lacks is missing in every row."""
    from scipy import sparse

    # Mostly indicators: the rows are sparse.
    terms = encoding.terms
    is_sparse = encoding.features > 32 + 4 * len(terms)
    X = np.empty((rows, 0 if is_sparse else encoding.features))
    blocks, start = [], 0
    for term in terms:
        block = reduce(_product, (_block(cells.get(c.name), rows, c, gaps) for c in term))
        if is_sparse:
            blocks.append(sparse.csr_array(block))
        else:
            dense = block if isinstance(block, np.ndarray) else block.toarray()
            X[:, start : start + block.shape[1]] = dense
        start += block.shape[1]
    return sparse.hstack(blocks, format="csr") if is_sparse else X


def _block(cells: Cells | None, rows: int, column: Column, gaps: Gaps) -> Array | csr_array:
    return (_numbers if column.categories is None else _indicators)(cells, rows, column, gaps)


def _product(a: Array | csr_array, b: Array | csr_array) -> Array | csr_array:
    """Each column of a times each of b."""
    from scipy.sparse import csr_array

    left, right = np.indices((a.shape[1], b.shape[1])).reshape(2, -1)
    with np.errstate(over="ignore"):
        product = csr_array(a)[:, left].multiply(csr_array(b)[:, right]).tocsr()
    if not np.isfinite(product.data).all():
        raise InputError("an interaction gives numbers that are too large; rescale its columns")
    return product


def numbers_in_unit(cells: Cells, unit: str, advice: str) -> Array:
    numbers = cells.numbers(advice)
    if not same_unit(numbers.unit, unit) and np.nan_to_num(numbers.values).any():
        raise InputError(
            f"{cells.label} is in {unit_label(numbers.unit)}, but the model was fitted on "
            f"{unit_label(unit)}; use the same unit"
        )
    return numbers.values


def _numbers(cells: Cells | None, rows: int, column: Column, gaps: Gaps) -> Array:
    if cells is None:
        return np.tile(column.fill, (rows, 1))
    values = numbers_in_unit(
        cells, column.unit, "correct it, or count it as missing with --missing"
    )
    missing = np.isnan(values)
    block = natural_spline(values, column.knots) if column.knots else values[:, None]
    if missing.any():
        gaps.missing[column.name] = int(missing.sum())
        block = np.where(missing[:, None], column.fill, block)
    return block


def _indicators(cells: Cells | None, rows: int, column: Column, gaps: Gaps) -> csr_array:
    assert column.categories is not None
    count = len(column.categories)
    missing, unseen = count, count + 1
    codes = np.full(rows, missing)
    if cells is not None:
        exact = {category: code for code, category in enumerate(column.categories)}
        exact |= {} if column.reference is None else {column.reference: count + 2}
        for stored, label in cells.labels_by_code.items():
            if stored in exact:  # the model was fitted to the bare codes
                exact.setdefault(label, exact[stored])
        loose: dict[str, int] = {}
        for category, code in exact.items():
            loose[folded(category)] = unseen if folded(category) in loose else code
        per_text = (exact.get(t, loose.get(folded(t), unseen)) for t in category_texts(cells))
        codes = cells.words.spread(per_text, missing)
        for counter, code in ((gaps.missing, missing), (gaps.unseen, unseen)):
            if (codes == code).any():
                counter[column.name] = int((codes == code).sum())
    return _features_by_code(column.fill)[codes]


def _features_by_code(fill: tuple[float, ...]) -> csr_array:
    """Return a row of features for each category, and then three more rows.

    The first is the fill of a missing cell. An unseen category and the reference level have zeros.
    """
    from scipy.sparse import csr_array

    count = len(fill)
    categories = np.arange(count, dtype=np.int32)
    values = np.concatenate([np.ones(count), fill])
    indices = np.concatenate([categories, categories])
    starts = np.array([*range(count + 1), 2 * count, 2 * count, 2 * count], np.int32)
    features = csr_array((values, indices, starts), shape=(count + 3, count))
    features.eliminate_zeros()
    return features


def matrix_features(X: Array | csr_array, base: int, features: int) -> Array | csr_array:
    """Columns `base` onwards, cut or padded with zeros to `features`."""
    from scipy import sparse

    if base == 0 and X.shape[1] == features:
        return X
    X = sparse.csr_array(X)
    if X.shape[1] > base + features or X.indices.min(initial=base) < base:
        X = X[:, base : base + features]
        parts = X.data, X.indices, X.indptr
    else:  # no entry is cut off, and it is much quicker to renumber than to slice
        parts = X.data.copy(), X.indices - base, X.indptr.copy()
    X = sparse.csr_array(parts, shape=(X.shape[0], features))
    X.eliminate_zeros()
    return X
