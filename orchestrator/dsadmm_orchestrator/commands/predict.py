"""`dsadmm predict`: apply a model to a data file."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

import click
import numpy as np

from dsadmm.data import ReadOptions
from dsadmm.data.encoding.new_rows import encode_new
from dsadmm.data.messages import counted
from dsadmm.data.writing import replacing
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array
from dsadmm.model import Model
from dsadmm.task import Target
from dsadmm_orchestrator.commands.read_options import prediction_read_options
from dsadmm_orchestrator.display import say
from dsadmm_orchestrator.tables import notice_line, write_csv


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
@click.option("--site", metavar="NAME", help="Whose intercept to use, of --site-intercepts.")
@prediction_read_options
def command(
    model_path: Path,
    data: Path,
    out: Path | None,
    keys: tuple[str, ...],
    site: str | None,
    read: ReadOptions,
) -> None:
    """Predict each row of DATA, as CSV.

    If DATA holds the target, the accuracy or the error goes to standard error.
    """
    model = Model.load(model_path)
    for source in (data, model_path, model_path / "model.json"):
        if out is not None and out.is_file() and source.exists() and out.samefile(source):
            raise InputError(f"--out would overwrite {source}; name another file")
    rows = encode_new(data, model.encoding, read, keys)
    scores = model.linear(rows.X, site) + rows.offset
    for notice in (*rows.notices, *model.site_notices(site)):
        say(notice_line(notice))
    if out is None:
        _write(sys.stdout, model, scores, rows.keys)
        sys.stdout.flush()
    else:
        with replacing(out) as stream:
            _write(stream, model, scores, rows.keys)
        click.echo(f"wrote {counted(len(scores), 'prediction')} to {out}", err=True)
    # A hazard is not a time, and a probability is not a number of successes.
    predicts_target = (
        model.family.target is not Target.TIME and "trials" not in model.encoding.roles
    )
    if rows.y is not None and predicts_target and (known := ~np.isnan(rows.y)).any():
        click.echo(_quality(model, scores[known], rows.y[known]), err=True)


def _write(stream: TextIO, model: Model, scores: Array, keys: dict[str, list[str]]) -> None:
    expected, labels = model.expected(scores), model.labels
    columns: dict[str, Iterable[Any]] = {"prediction": expected.tolist()}
    if labels:
        columns["prediction"] = (labels[place] for place in model.likeliest(scores).tolist())
    if model.family.link.gives_probabilities and not model.encoding.classes:
        columns["probability"] = expected.tolist()
    for label, own in zip(model.encoding.classes, expected.T, strict=False):
        columns[f"probability_{label}"] = own.tolist()
    write_csv(stream, [*keys, *columns], zip(*keys.values(), *columns.values(), strict=True))


def _quality(model: Model, scores: Array, y: Array) -> str:
    if model.labels:
        right = int(np.sum(model.likeliest(scores) == np.maximum(y, 0)))
        return f"accuracy {right / len(y):.4f} ({right:,} of {counted(len(y), 'row')})"
    errors = model.expected(scores) - y
    return (
        f"RMSE {np.sqrt(np.mean(errors**2)):.6g}, mean absolute error "
        f"{np.mean(np.abs(errors)):.6g} ({counted(len(y), 'row')})"
    )
