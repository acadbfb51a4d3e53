"""A fitted model: its file, and its predictions."""

from __future__ import annotations

import hashlib
import json
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data import Encoding, ReadOptions
from dsadmm.data.encoding.labels import label_values
from dsadmm.data.encoding.new_rows import encode_new
from dsadmm.data.messages import listed, naming, quoted
from dsadmm.data.writing import replacing
from dsadmm.errors import InputError
from dsadmm.limits import MAX_DOCUMENT_BYTES
from dsadmm.linalg.arrays import Array
from dsadmm.losses import LOSSES, DataFit, family_named
from dsadmm.losses.loss import STRICT_MODEL_FORMAT
from dsadmm.notices import DataWarning as DataWarning
from dsadmm.notices import Notice, warn_of
from dsadmm.task import Target

# A model is written in the first version whose readers all apply it rightly.
FORMAT_VERSION = 3
_FORMAT_WITH_SITES = 2


@dataclass(frozen=True, eq=False)
class Model:
    """Predicts from a·coef + intercept, where a is a row as `encoding` turns it into features.

    A prediction's `data` is a file's path, a data frame, or an array of shape (rows, features).
    A multinomial model has a row of `coef` and an `intercept` for each class.
    """

    coef: Array
    intercept: Any
    loss: str
    encoding: Encoding
    # Each site's shift of the intercept, and its share of the training rows.
    sites: Mapping[str, tuple[Any, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        classes = (len(self.encoding.classes),) if self.encoding.classes else ()
        coef, intercept = np.array(self.coef, float), np.array(self.intercept, float)
        shifts = {np.shape(shift) for shift, _ in self.sites.values()} | {intercept.shape}
        if coef.shape != (*classes, self.encoding.features) or shifts != {classes}:
            raise InputError(
                f"the model has {coef.size} coefficients for {self.encoding.features} features"
            )
        object.__setattr__(self, "coef", coef)
        object.__setattr__(self, "intercept", intercept if classes else float(intercept))

    def __repr__(self) -> str:
        features = self.encoding.features
        return f"Model(loss={self.loss!r}, features={features}, intercept={self.intercept})"

    def decision_function(
        self, data: Any, options: ReadOptions | None = None, *, site: str | None = None
    ) -> Array:
        """a·coef + intercept for each row, and its offset. `site` chooses among site intercepts."""
        rows = encode_new(data, self.encoding, options or ReadOptions())
        warn_of([*rows.notices, *self.site_notices(site)])
        return self.linear(rows.X, site) + rows.offset

    def predict(
        self, data: Any, options: ReadOptions | None = None, *, site: str | None = None
    ) -> NDArray[Any]:
        """For each row a number, a mean, a relative hazard, a trial's chance, or a label.

        Labels are floats or booleans if that changes and merges none of them, and else strings.
        """
        scores = self.decision_function(data, options, site=site)
        if not self.labels:
            return self.expected(scores)
        return label_values(self.labels)[self.likeliest(scores)]

    def probabilities(
        self, data: Any, options: ReadOptions | None = None, *, site: str | None = None
    ) -> Array:
        """For each row, that of the positive label; or if multinomial, those of all classes."""
        if not self.family.link.gives_probabilities:
            raise InputError(
                f"probabilities need the logistic or multinomial loss, not {self.loss}"
            )
        return self.expected(self.decision_function(data, options, site=site))

    @property
    def family(self) -> type[DataFit]:
        return family_named(self.loss)

    @property
    def labels(self) -> tuple[str, ...]:
        two = self.encoding.labels
        return (two.negative, two.positive) if two else self.encoding.classes

    def linear(self, X: Any, site: str | None) -> Array:
        """For encoded rows. A site that has no intercept of its own gets the mean of the others."""
        mean = sum(np.multiply(shift, share) for shift, share in self.sites.values())
        shift = self.sites[site][0] if site and site in self.sites else mean
        return np.asarray(X @ self.coef.T + (self.intercept + np.asarray(shift)))

    def site_notices(self, site: str | None) -> list[Notice]:
        if site is not None and site not in self.sites:
            known = f"those of {listed(list(self.sites))}" if self.sites else "none"
            raise InputError(f"the model has no intercept for site {quoted(site)}; it has {known}")
        if self.sites and not site:
            text = "used the mean of the sites' intercepts (see --site)"
            return [Notice.warning("site-not-named", text)]
        return []

    def likeliest(self, scores: Array) -> NDArray[np.intp]:
        return scores.argmax(axis=1) if self.encoding.classes else (scores > 0).astype(np.intp)

    def expected(self, scores: Array) -> Array:
        """The scores through the inverse of the loss's link."""
        return self.family.link.inverse(scores)

    def digest(self) -> str:
        """Tells this model from others, so that an evaluation is shown only beside its own."""
        return hashlib.sha256(self.coef.tobytes() + np.array(self.intercept).tobytes()).hexdigest()[
            :16
        ]

    def to_json(self) -> dict[str, Any]:
        version = max(self.family.model_format, _FORMAT_WITH_SITES if self.sites else 1)
        sites = {name: [np.asarray(s).tolist(), share] for name, (s, share) in self.sites.items()}
        return {
            "format_version": version,
            "loss": self.loss,
            "features": self.encoding.features,
            "intercept": np.asarray(self.intercept).tolist(),
            "coef": self.coef.tolist(),
            **({"sites": sites} if sites else {}),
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
        coef, intercept, sites = values["coef"], values["intercept"], values.get("sites", {})
        encoding = Encoding.from_json(values["encoding"])
        classes = [len(encoding.classes)] if encoding.classes else []
        width = len(coef) if isinstance(coef, list) and not classes else encoding.features
        if not (_is_table(coef, [*classes, width]) and _is_table(intercept, classes)):
            raise InputError("the model is damaged: coef and intercept must be finite numbers")
        loss = values["loss"]
        has_classes = family_named(loss).target is Target.CLASSES
        is_named = isinstance(loss, str) and has_classes == bool(classes)
        if values["features"] != np.shape(coef)[-1] or not is_named:
            raise InputError("the model is damaged: features or loss is wrong")
        if loss not in LOSSES and values["format_version"] >= STRICT_MODEL_FORMAT:
            raise InputError(
                f"this dsadmm does not know its loss, {quoted(loss)}, and so can't predict with "
                "it; upgrade dsadmm, or use the one that fitted the model"
            )
        if not isinstance(sites, dict) or not all(
            isinstance(own, list)
            and len(own) == 2
            and _is_table(own[0], classes)
            and _is_table(own[1], [])
            for own in sites.values()
        ):
            raise InputError("the model is damaged: its sites are wrong")
        return cls(np.array(coef), intercept, loss, encoding, sites)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON. A crash leaves the old file or the new one, never a part."""
        if not (np.isfinite(self.coef).all() and np.isfinite(self.intercept).all()):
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


def _is_table(value: Any, shape: list[int]) -> bool:
    """Whether JSON holds finite numbers in this shape."""
    if not shape:
        return type(value) in (int, float) and abs(value) <= sys.float_info.max
    is_list = isinstance(value, list) and len(value) == shape[0]
    return is_list and all(_is_table(each, shape[1:]) for each in value)
