"""`dsadmm predict`: apply a model to a data file."""

from __future__ import annotations

import csv
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

import click
import numpy as np

from dsadmm.data import ReadOptions
from dsadmm.data.encoding.new_rows import encode_new
from dsadmm.data.messages import counted
from dsadmm.data.readers.numbers import is_number
from dsadmm.data.writing import replacing
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array
from dsadmm.model import Model
from orchestrator.commands.read_options import prediction_read_options


@click.command("predict")
@click.argument("model_path", metavar="MODEL.json", type=click.Path(path_type=Path))
@click.argument("data", type=click.Path(path_type=Path))
@click.option(
    "--out",
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the predictions here instead of to standard output.",
)
@click.option(
    "--key",
    "keys",
    multiple=True,
    metavar="COLUMN",
    help="Copy this column to the output. Repeatable.",
)
@prediction_read_options
def command(
    model_path: Path, data: Path, out: Path | None, keys: tuple[str, ...], read: ReadOptions
) -> None:
    """Predict each row of DATA, as CSV.

    If DATA holds the target, the accuracy or the error goes to standard error.
    """
    model = Model.load(model_path)
    for source in (data, model_path, model_path / "model.json"):
        if out is not None and out.is_file() and source.exists() and out.samefile(source):
            raise InputError(f"--out would overwrite {source}; name another file")
    rows = encode_new(data, model.encoding, read, keys)
    scores = np.asarray(rows.X @ model.coef + model.intercept)
    for notice in rows.notices:
        click.echo(f"note: {notice}", err=True)
    if out is None:
        _write(sys.stdout, model, scores, rows.keys)
        sys.stdout.flush()
    else:
        with replacing(out) as stream:
            _write(stream, model, scores, rows.keys)
        click.echo(f"wrote {counted(len(scores), 'prediction')} to {out}", err=True)
    if rows.y is not None and (known := ~np.isnan(rows.y)).any():
        click.echo(_quality(model, scores[known], rows.y[known]), err=True)


def _write(stream: TextIO, model: Model, scores: Array, keys: dict[str, list[str]]) -> None:
    from scipy.special import expit

    columns: dict[str, Iterable[Any]] = {"prediction": scores.tolist()}
    if labels := model.encoding.labels:
        negative, positive = _as_text(labels.negative), _as_text(labels.positive)
        columns["prediction"] = (positive if score > 0 else negative for score in scores.tolist())
    if model.loss == "logistic":
        columns["probability"] = expit(scores).tolist()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([*map(_as_text, keys), *columns])
    # A line break in a key would give its record two lines.
    copies = ([_as_text(" ".join(cell.splitlines())) for cell in cells] for cells in keys.values())
    writer.writerows(zip(*copies, *columns.values(), strict=True))


def _as_text(label: str) -> str:
    """A spreadsheet would run a label such as =A1 as a formula. A lone sign is no formula."""
    is_formula = len(label) > 1 and label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if is_formula and (label[0] == "=" or not is_number(label)) else label


def _quality(model: Model, scores: Array, y: Array) -> str:
    if model.encoding.labels:
        right = int(np.sum((scores > 0) == (y > 0)))
        return f"accuracy {right / len(y):.4f} ({right:,} of {counted(len(y), 'row')})"
    errors = scores - y
    return (
        f"RMSE {np.sqrt(np.mean(errors**2)):.6g}, mean absolute error "
        f"{np.mean(np.abs(errors)):.6g} ({counted(len(y), 'row')})"
    )
