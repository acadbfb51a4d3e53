"""A few figures that tell a site's rows from other rows whose columns have the same figures.

A blend is a made-up column: the sum of a site's columns, each scaled to a mean square of 1 and
multiplied by a fixed weight. Its mean follows from the columns' means and variances, and its
standard deviation from their covariances. A fit sends all of those anyway. Unlike a digest, the
figures tell nothing further of the rows, and they survive the rounding of another file format.
"""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dsadmm.data.encoding.labels import label_key
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.numbers import unquoted
from dsadmm.data.sites.profiles import Blends
from dsadmm.data.sites.usage import numbers_or_nothing
from dsadmm.linalg.arrays import Array

_COUNT = 3
_FEWEST_ROWS = 10  # of a site that sends more than its columns' own figures
_CENTRED = 1e-5
_SLOTS = 1024  # numbered features share this many weights, since there may be millions


def table_blends(cells: Mapping[str, Cells], words: Collection[str], joint: bool) -> Blends:
    """`words` are read as categories. `joint` says whether covariances may leave the site."""
    with np.errstate(all="ignore"):
        parts = (_part(name, column, name in words) for name, column in cells.items())
        return _figures(sum(parts, np.zeros((1, _COUNT))), joint) if cells else Blends()


def matrix_blends(X: Any, target: Cells | None, joint: bool) -> Blends:
    """Of numbered features. Their own figures are in no summary, so a small site sends none."""
    if X.shape[0] < _FEWEST_ROWS:
        return Blends()
    with np.errstate(all="ignore"):
        if isinstance(X, np.ndarray):
            slots, squares = np.arange(X.shape[1]) % _SLOTS, np.einsum("ij,ij->j", X, X)
        else:
            slots, squares = X.indices % _SLOTS, np.square(X.data)
        scales = np.sqrt(np.bincount(slots, squares, _SLOTS) / X.shape[0])
        weights = np.array([_weights(str(slot)) for slot in range(_SLOTS)])
        weights /= np.where(scales > 0, scales, 1.0)[:, None]
        if isinstance(X, np.ndarray):
            blends = X @ weights[slots]
        else:
            blends = type(X)((X.data, slots, X.indptr), (X.shape[0], _SLOTS)) @ weights
        if not joint and np.abs(blends.mean(axis=0)).max() < _CENTRED:
            return Blends()  # the means alone would match those of any other centred site
        if target is not None:
            blends += _part("target", target, False)
        return _figures(blends, joint)


def _part(name: str, cells: Cells, as_words: bool) -> Array:
    """What one column adds to each row's blends. A missing cell adds nothing."""
    key = unquoted(name).casefold()
    if as_words or cells.holds_text():
        by_text = [_weights(f"{key}={label_key(text)}") for text in cells.words.texts]
        return np.array([*by_text, np.zeros(_COUNT)])[cells.words.codes]  # -1 is a missing cell
    values = np.nan_to_num(numbers_or_nothing(cells))
    return np.outer(values / (np.sqrt(np.mean(values**2)) or 1.0), _weights(key))


def _weights(key: str) -> Array:
    """Arbitrary numbers from -1 to 1, which are the same on every machine."""
    digest = hashlib.sha256(key.encode(errors="replace")).digest()
    return np.frombuffer(digest, "<i4", _COUNT) / 2**31


def _figures(blends: Array, joint: bool) -> Blends:
    means, deviations = blends.mean(axis=0), blends.std(axis=0)
    if not np.isfinite([means, deviations]).all():
        return Blends()
    if joint and len(blends) >= _FEWEST_ROWS:
        return Blends(means.tolist(), deviations.tolist())
    return Blends(means.tolist())
