"""Give a fit the names of its columns and labels, after it was made from bare numbers."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsadmm.data import Encoding
from dsadmm.data.encoding.schema import Column, Labels
from dsadmm.data.readers.frames import read_frame
from dsadmm.data.readers.names import column_names
from dsadmm.data.readers.numbers import spelled, tidy
from dsadmm.linalg.arrays import Array
from dsadmm.model import Model
from dsadmm_orchestrator.api import Fit
from dsadmm_orchestrator.jobs import findings


def with_columns(result: Fit, frame: Any, means: Array, target: Any) -> Fit:
    """The same fit as a model of the frame's columns, which it then finds by name in new data.

    `means` fill the missing cells of new data. `target` is the target's name, if it has one.
    """
    encoding = result.model.encoding
    names = column_names(read_frame(frame[:1]))
    columns = tuple(Column(name, (mean,)) for name, mean in zip(names, means.tolist(), strict=True))
    roles = {}
    for role, name in {**encoding.roles, "target": target or "target"}.items():
        roles[role] = _unused(tidy(str(name)), role, names)
        names.append(roles[role])
    target_name = roles.pop("target")
    named = replace(
        encoding,
        layout="table",
        columns=columns,
        target_name=target_name,
        file_columns=tuple(names),
        has_header=True,
        roles=roles,
    )
    result = _with_encoding(result, named)
    result.record["data"] |= {"name": "a data frame", "target": target_name}
    return result


def with_labels(result: Fit, classes: Sequence[Any]) -> Fit:
    """The same fit with these labels in the place of the labels 0, 1, 2 and so on."""
    encoding = result.model.encoding
    texts = [_label_text(classes[int(number)]) for number in result.model.labels]
    if encoding.classes:
        return _with_encoding(result, replace(encoding, classes=tuple(texts)))
    result = _with_encoding(result, replace(encoding, labels=Labels(texts[0], texts[1])))
    result.record["data"]["labels"] = texts
    return result


def _label_text(label: Any) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    if isinstance(label, float | np.floating):
        return spelled(float(label))
    return str(label)


def _unused(name: str, role: str, taken: list[str]) -> str:
    while name.casefold() in map(str.casefold, taken):
        name = f"{role} {name}"
    return name


def _with_encoding(result: Fit, encoding: Encoding) -> Fit:
    """The record names terms too, and must name them as the new model does."""
    model = replace(result.model, encoding=encoding)
    record = copy.deepcopy(result.record)
    renamed = dict(zip(_terms(result.model, record), _terms(model, record), strict=True))
    for row in [*record.get("largest", ()), *record.get("inference", {}).get("terms", ())]:
        row["term"] = renamed[row["term"]]
    features = dict(zip(result.model.encoding.feature_names, encoding.feature_names, strict=True))
    for row in record.get("inference", {}).get("tests", ()):
        row["term"] = features.get(row["term"], row["term"])
    if "cv" in record:
        paths = record["cv"]["standardized"]
        record["cv"]["standardized"] = {renamed[term]: path for term, path in paths.items()}
    return replace(result, model=model, record=record)


def _terms(model: Model, record: dict[str, Any]) -> list[str]:
    rows = findings.coefficients({"settings": record["settings"]}, model)
    return [row["term"] for row in rows]
