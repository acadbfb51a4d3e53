"""Arrays, and npz files of them."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.messages import counted, listed
from dsadmm.data.readers.contents import TEXT, Matrix, Places
from dsadmm.data.readers.typed import EXACT
from dsadmm.errors import InputError
from dsadmm.limits import MAX_FEATURES, MAX_SHARD_BYTES
from dsadmm.linalg.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FEATURE_KEYS = ("X", "x", "features", "data", "arr_0")
_TARGET_KEYS = ("y", "Y", "target", "labels", "label", "arr_1")
_SAVEZ = "save it with numpy.savez(path, X=X, y=y)"


def read_arrays(X: Any, y: Any, roles: Mapping[str, Any] | None = None) -> Matrix:
    """`y` is None for prediction."""
    features = _features(X)
    rows = features.shape[0]
    target = None if y is None else _column(y, rows, "y")
    others = {role: _column(values, rows, role) for role, values in (roles or {}).items()}
    return Matrix("arrays", features, target, Places.of_rows(rows), roles=others)


def read_npz(data: bytes) -> Matrix:
    """X and y, or y beside the arrays that scipy.sparse.save_npz writes."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            if sum(member.file_size for member in archive.zip.infolist()) > MAX_SHARD_BYTES:
                raise MemoryError
            X, y = _npz_arrays(archive)
    except InputError:
        raise
    except MemoryError:
        raise InputError("its arrays are too large for this machine") from None
    except Exception as error:  # NumPy, zipfile and zlib each have their own
        if "allow_pickle" in str(error):
            raise InputError(
                "it holds Python objects, which are never unpickled; save arrays of numbers or "
                "strings, for example y.astype(str)"
            ) from None
        raise InputError("it is an npz file that is damaged") from None
    return read_arrays(X, y)


def _npz_arrays(archive: Any) -> tuple[Any, Any]:
    from scipy import sparse

    y = next((archive[key] for key in _TARGET_KEYS if key in archive), None)
    if {"data", "indices", "indptr", "shape"} <= set(archive):
        layout = archive["format"].astype(str).item() if "format" in archive else "csr"
        build = {"csr": sparse.csr_array, "csc": sparse.csc_array}[layout]
        X = build((archive["data"], archive["indices"], archive["indptr"]), tuple(archive["shape"]))
        X.check_format(full_check=True)
        return X, y
    if {"data", "format", "shape"} <= set(archive):
        raise InputError("its sparse matrix is not in CSR or CSC form; save X.tocsr()")
    for key in _FEATURE_KEYS:
        if key in archive:
            return archive[key], y
    raise InputError(f"it holds {listed(list(archive))}, but no array X; {_SAVEZ}")


def _features(X: Any) -> Array | csr_array:
    from scipy import sparse

    if np.ma.is_masked(X):
        raise InputError("X has masked values; fill them or drop their rows")
    try:
        X = X if sparse.issparse(X) else np.asarray(X)
    except ValueError:
        raise InputError("the rows of X differ in length") from None
    if X.ndim != 2:
        raise InputError(f"X must have the shape (rows, features), not {X.shape}")
    if X.shape[1] > MAX_FEATURES:
        raise InputError(f"X has {X.shape[1]:,} features, over the limit of {MAX_FEATURES:,}")
    try:
        if X.dtype.kind not in "biufO":
            raise TypeError
        if sparse.issparse(X):
            X = sparse.csr_array(X, dtype=np.float64, copy=True)
            X.sum_duplicates()
        else:
            X = np.ascontiguousarray(X, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "X must hold real numbers only; text and gaps are read from files and data frames"
        ) from None
    if not np.isfinite(X.data if sparse.issparse(X) else X).all():
        entries = sparse.coo_array(X)
        at = np.argmin(np.isfinite(entries.data))
        row, column = entries.row[at], entries.col[at]
        raise InputError(
            f"row {row + 1}: X[{row}, {column}] is NaN or infinite; every value must be finite"
        )
    return X


def _column(y: Any, rows: int, name: str) -> NDArray[Any]:
    if np.ma.is_masked(y):
        raise InputError(f"{name} has masked values; drop their rows")
    try:
        y = np.asarray(y)
    except ValueError:
        raise InputError(f"{name} must hold one value for each row") from None
    if y.ndim == 2 and y.shape[1] == 1:
        y = y[:, 0]
    if y.shape != (rows,):
        raise InputError(f"X has {counted(rows, 'row')}, but {name} has the shape {y.shape}")
    are_codes = y.dtype.kind in "iu" and (np.abs(y.astype(np.float64)) >= EXACT).any()
    if y.dtype.kind in "iuf" and not are_codes:
        y = y.astype(np.float64)
        bad = ~np.isfinite(y)
    elif y.dtype.kind in "iubOSUT":
        texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in y.tolist()]
        bad = np.array([v is None or (isinstance(v, float) and v != v) for v in y.tolist()], bool)
        y = np.array([text.strip().encode(errors="replace").decode() for text in texts], TEXT)
    else:
        raise InputError(f"{name} must hold real numbers or words, not {y.dtype}")
    if bad.any():
        row = bad.argmax()
        raise InputError(
            f"row {row + 1}: {name}[{row}] is NaN or infinite; every value must be finite"
        )
    return y
