"""Compute a fingerprint of a site's rows, by which `duplicates.py` finds copies of them.

Two sites can hold different rows, and yet have the same mean and variance in every column. Blends
tell such sites apart. A blend is a made-up column: the sum of a site's columns, each scaled to a
mean square of 1 and multiplied by a fixed weight. The fingerprint is the mean and the standard
deviation of each of three blends.

A blend's mean follows from the columns' means and variances, and its standard deviation from their
covariances. A fit sends all of those anyway. So, unlike a hash of the rows, the fingerprint reveals
nothing further. It also survives the rounding of another file format.
"""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np

from dsadmm.data.encoding.labels import label_key
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.numbers import unquoted
from dsadmm.data.sites.profiles import Blends
from dsadmm.data.sites.usage import numbers_or_nothing
from dsadmm.linalg.arrays import Array

_BLEND_COUNT = 3
_FEWEST_ROWS = 10  # a site with fewer sends nothing beyond its columns' own figures
_CENTRED = 1e-5  # blends whose means are all below this come from centred columns
_NUMBERS_IN_DIGEST = 8  # of 32 bits each
_SLOTS = 1024  # numbered features share this many weights, since there may be millions


def table_blends(cells: Mapping[str, Cells], words: Collection[str], joint: bool) -> Blends:
    """Return the fingerprint of a table's columns.

    `words` names the columns that are read as categories. `joint` says whether covariances may
    leave the site. If they may not, the standard deviations are left out.
    """
    if not cells:
        return Blends()
    with np.errstate(all="ignore"):
        blends = np.zeros((1, _BLEND_COUNT))
        for name, column in cells.items():
            blends = blends + _contribution(name, column, as_words=name in words)
        return _figures(blends, joint)


def matrix_blends(X: Any, target: Cells | None, joint: bool) -> Blends:
    """Return the fingerprint of numbered features, such as those of a LIBSVM file.

    A site's summary has no figures for such features, so even the blends' means would be new.
    That is why a site with few rows sends nothing. `joint` is as for `table_blends`.
    """
    if X.shape[0] < _FEWEST_ROWS:
        return Blends()
    with np.errstate(all="ignore"):
        blends = _blend_features(X)
        if not joint and np.abs(blends.mean(axis=0)).max() < _CENTRED:
            return Blends()  # the means alone would match those of any other centred site
        if target is not None:
            blends += _contribution("target", target, as_words=False)
        return _figures(blends, joint)


def _blend_features(X: Any) -> Array:
    """Return each row's blends, for a dense or CSR matrix. Feature j has slot j % _SLOTS."""
    rows = X.shape[0]
    if isinstance(X, np.ndarray):
        slots = np.arange(X.shape[1]) % _SLOTS
        column_squares = np.einsum("ij,ij->j", X, X)
        return X @ _slot_weights(slots, column_squares, rows)[slots]
    slots = X.indices & (_SLOTS - 1)  # the remainder, since _SLOTS is a power of two
    by_slot = type(X)((X.data, slots, X.indptr), shape=(rows, _SLOTS))
    return by_slot @ _slot_weights(slots, np.square(X.data), rows)


def _slot_weights(slots: Any, squares: Array, rows: int) -> Array:
    """Return each slot's weights, divided by the root mean square of the slot's features.

    `squares` are squared values, or sums of them, and `slots` gives the slot of each.
    """
    scales = np.sqrt(np.bincount(slots, weights=squares, minlength=_SLOTS) / rows)
    return _unscaled_slot_weights() / np.where(scales > 0, scales, 1.0)[:, None]


@cache
def _unscaled_slot_weights() -> Array:
    return _weights(map(str, range(_SLOTS)))


def _contribution(name: str, cells: Cells, as_words: bool) -> Array:
    """Return what one column adds to each row's blends. A missing cell adds nothing."""
    key = unquoted(name).casefold()
    if as_words or cells.holds_text():
        by_code = _weights(f"{key}={label_key(text)}" for text in cells.words.texts)
        of_missing = np.zeros(_BLEND_COUNT)  # it comes last, since a missing cell has the code -1
        return np.vstack([by_code, of_missing]).take(cells.words.codes, axis=0)
    values = numbers_or_nothing(cells)
    values = np.where(np.isnan(values), 0.0, values)
    scale = np.sqrt(np.mean(values**2)) or 1.0
    return np.outer(values / scale, _weights([key]))


def _weights(keys: Iterable[str]) -> Array:
    """Return a row for each key, with an arbitrary weight from -1 to 1 for each blend.

    The weights are the same on every machine.
    """
    digests = [hashlib.sha256(key.encode(errors="replace")).digest() for key in keys]
    numbers = np.frombuffer(b"".join(digests), "<i4").reshape(-1, _NUMBERS_IN_DIGEST)
    return numbers[:, :_BLEND_COUNT] / 2**31


def _figures(blends: Array, joint: bool) -> Blends:
    """Reduce the rows' blends to those of their means and deviations that the site may send."""
    means = blends.mean(axis=0)
    deviations = blends.std(axis=0)
    if not np.isfinite([means, deviations]).all():
        return Blends()
    if joint and len(blends) >= _FEWEST_ROWS:
        return Blends(means.tolist(), deviations.tolist())
    return Blends(means.tolist())
