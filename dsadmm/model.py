"""A fitted model: its file, and its predictions."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data import Encoding, ReadOptions
from dsadmm.data.encoding.new_rows import encode_new
from dsadmm.data.messages import naming
from dsadmm.data.writing import replacing
from dsadmm.errors import InputError
from dsadmm.limits import MAX_DOCUMENT_BYTES
from dsadmm.linalg.arrays import Array

FORMAT_VERSION = 1


class DataWarning(UserWarning):
    """The data is suspect, or differs from the training data and was made to fit."""


@dataclass(frozen=True, eq=False)
class Model:
    """Predicts from a·coef + intercept, where a is a row as `encoding` turns it into features.

    A prediction's `data` is a file's path, a data frame, or an array of shape (rows, features).
    """

    coef: Array
    intercept: float
    loss: str
    encoding: Encoding

    def __post_init__(self) -> None:
        object.__setattr__(self, "coef", np.array(self.coef, dtype=np.float64))
        object.__setattr__(self, "intercept", float(self.intercept))
        if self.coef.shape != (self.encoding.features,):
            raise InputError(
                f"the model has {self.coef.size} coefficients for {self.encoding.features} features"
            )

    def __repr__(self) -> str:
        return f"Model(loss={self.loss!r}, features={len(self.coef)}, intercept={self.intercept})"

    def decision_function(self, data: Any, options: ReadOptions | None = None) -> Array:
        """a·coef + intercept for each row."""
        rows = encode_new(data, self.encoding, options or ReadOptions())
        for notice in rows.notices:
            warnings.warn(notice, DataWarning, stacklevel=2)
        return np.asarray(rows.X @ self.coef + self.intercept)

    def predict(self, data: Any, options: ReadOptions | None = None) -> NDArray[Any]:
        """A number for each row, or a label. Labels are floats or booleans if both read as such."""
        scores = self.decision_function(data, options)
        if self.encoding.labels is None:
            return scores
        labels = np.array([self.encoding.labels.negative, self.encoding.labels.positive])
        if set(np.strings.lower(labels)) == {"false", "true"}:
            labels = np.strings.lower(labels) == "true"
        else:
            with suppress(ValueError):
                labels = labels.astype(np.float64)
        return labels[(scores > 0).astype(np.intp)]

    def probabilities(self, data: Any, options: ReadOptions | None = None) -> Array:
        """The probability of the positive label for each row. Only the logistic loss gives one."""
        if self.loss != "logistic":
            raise InputError(f"probabilities need the logistic loss, not {self.loss}")
        from scipy.special import expit

        return expit(self.decision_function(data, options))

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "loss": self.loss,
            "features": len(self.coef),
            "intercept": self.intercept,
            "coef": self.coef.tolist(),
            "encoding": self.encoding.to_json(),
        }

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Model:
        if not isinstance(values, Mapping) or type(values.get("format_version")) is not int:
            raise InputError("it is not a dsadmm model")
        if values["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"its format_version is {values['format_version']}, and this dsadmm reads up to "
                f"{FORMAT_VERSION}; upgrade dsadmm"
            )
        if "coef" not in values and "status" in values:
            raise InputError("it is the record of a run; the model is model.json, beside it")
        for key in ("loss", "features", "intercept", "coef", "encoding"):
            if key not in values:
                raise InputError(f"the model is damaged: it has no {key}")
        coef, intercept = values["coef"], values["intercept"]
        if not isinstance(coef, list) or not all(map(_is_finite, [intercept, *coef])):
            raise InputError("the model is damaged: coef and intercept must be finite numbers")
        if values["features"] != len(coef) or not isinstance(values["loss"], str):
            raise InputError("the model is damaged: features or loss is wrong")
        return cls(
            np.array(coef), intercept, values["loss"], Encoding.from_json(values["encoding"])
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON. A crash leaves the old file or the new one, never a part."""
        if not (np.isfinite(self.coef).all() and np.isfinite(self.intercept)):
            raise InputError("the model holds NaN or infinity, and can't be saved")
        with replacing(Path(path)) as stream:
            stream.write(json.dumps(self.to_json(), indent=1, ensure_ascii=False) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Model:
        """Read model.json, given its path or its folder's."""
        file = Path(path, "model.json") if os.path.isdir(path) else Path(path)
        with naming(str(file)):
            try:
                if file.stat().st_size > MAX_DOCUMENT_BYTES:
                    raise InputError("it is too large to be a dsadmm model")
                text = file.read_bytes()
            except OSError as error:
                raise InputError(f"it can't be read: {error.strerror}") from None
            try:
                values = json.loads(text)
            except (ValueError, RecursionError):
                raise InputError("it is not a dsadmm model, or it is cut short") from None
            return cls.from_json(values)


def _is_finite(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max
