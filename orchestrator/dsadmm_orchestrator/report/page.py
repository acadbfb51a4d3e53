"""From a folder's records to the page. Templates escape every value that they are given."""

from __future__ import annotations

import base64
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, TemplateError
from markupsafe import Markup

from dsadmm.analysis import evaluation
from dsadmm.data.messages import counted, naming
from dsadmm.errors import InputError
from dsadmm.job.plan import SOLVE
from dsadmm.limits import MAX_DOCUMENT_BYTES
from dsadmm.model import Model
from dsadmm.notices import read_notices
from dsadmm_orchestrator import tables
from dsadmm_orchestrator.compare import plots, results, table
from dsadmm_orchestrator.display import agreement, choice, graph_name, method, proof, size
from dsadmm_orchestrator.jobs import findings, record, solution
from dsadmm_orchestrator.report import graph_drawing, in_sample, run_figures, solve_figures


def render(folder: Path) -> str:
    """A folder that holds both a run and a comparison gets a part for each."""
    templates = _templates()
    parts, names = [], []
    if (folder / "run.json").is_file():
        with _reading(folder / "run.json", record.FORMAT_VERSION) as run:
            names.append(run["data"]["name"])
        render_part = _solve if run.get("analysis") == SOLVE else _fit
        parts.append(render_part(folder, templates))
    if (folder / "comparison.json").is_file():
        with _reading(folder / "comparison.json", results.FORMAT_VERSION) as values:
            comparison = results.Comparison.from_json(values)
            parts.append(templates.get_template("comparison.html").render(comparison=comparison))
            names.append(comparison.data["name"])
    if not parts:
        raise InputError(
            f"{folder} holds neither run.json nor comparison.json. "
            "Name the --out folder of `dsadmm run`, `submit`, `solve`, `result` or `compare`"
        )
    page = templates.get_template("page.html").render(parts=map(Markup, parts), name=names[0])
    # JSON can spell half a surrogate pair, which UTF-8 can't.
    return page.encode(errors="replace").decode()


def _fit(folder: Path, templates: Environment) -> str:
    """Return the page's part for a job that fitted a model."""
    model = Model.load(folder) if (folder / "model.json").exists() else None
    with _reading(folder / "run.json", record.FORMAT_VERSION) as run:
        fitted = in_sample.Fitted.of(run)
    scores, path = None, folder / "evaluation.json"
    if model and path.is_file():
        with _reading(path, evaluation.FORMAT_VERSION) as found:
            if found["model"] == model.digest():
                scores = found | {"verdict": in_sample.verdict(fitted, model, found)}
                part = templates.get_template("evaluation.html").render(evaluation=scores)
                scores["part"] = Markup(part)
    with _reading(folder / "run.json", record.FORMAT_VERSION) as run:
        is_stale = bool(model) and path.is_file() and scores is None
        values = {"run": run, "model": model, "evaluation": scores, "is_stale": is_stale}
        return templates.get_template("run.html").render(values)


def _solve(folder: Path, templates: Environment) -> str:
    """Return the page's part for a job that solved the sites' own problems."""
    with _reading(folder / "run.json", record.FORMAT_VERSION) as run:
        job = run["job"]
    values, path = None, folder / "solution.json"
    if path.is_file():
        with _reading(path, solution.FORMAT_VERSION) as found:
            if found["job"] == job:
                values = solve_figures.values(found["variables"])
    with _reading(folder / "run.json", record.FORMAT_VERSION) as run:
        return templates.get_template("solve.html").render(run=run, values=values)


@contextmanager
def _reading(path: Path, newest: int) -> Iterator[dict[str, Any]]:
    """The file's contents. Whatever goes wrong in using them is the file's fault."""
    with naming(str(path)):
        try:
            if path.stat().st_size > MAX_DOCUMENT_BYTES:
                raise InputError("it is too large to be a dsadmm record")
            values = json.loads(path.read_bytes())
        except OSError as error:
            raise InputError(f"it can't be read: {error.strerror}") from None
        except (json.JSONDecodeError, UnicodeError, RecursionError):
            raise InputError("it is not JSON, or it is cut short") from None
        version = values.get("format_version") if isinstance(values, dict) else None
        if not isinstance(version, int):
            raise InputError("it is not a dsadmm record")
        if version > newest:
            raise InputError(
                f"its format_version is {version}, and this dsadmm reads up to {newest}; "
                "upgrade dsadmm"
            )
        try:
            yield values
        except (
            ArithmeticError,
            AttributeError,
            LookupError,
            TemplateError,
            TypeError,
            ValueError,
        ) as error:
            raise InputError(f"it is damaged: a field is missing or wrong ({error!r})") from None


def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("dsadmm_orchestrator.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        number="{:,}".format,
        counted=counted,
        significant=run_figures.significant,
        size=size,
        proof=proof,
        agreement=agreement,
        method=method,
        choice=choice,
        figure=tables.figure,
        short=table.short,
        describe=results.describe,
        image=lambda figure: (
            "data:image/svg+xml;base64," + base64.b64encode(plots.as_svg(figure).encode()).decode()
        ),
    )
    templates.globals.update(
        plots=plots,
        table=table,
        tables=tables,
        figures=run_figures,
        solve_figures=solve_figures,
        draw_graph=graph_drawing.draw,
        graph_name=graph_name,
        notices_of=findings.notices_of,
        read_notices=read_notices,
    )
    return templates
