"""run.json and model.json, and the tables beside them: what a job leaves in its output folder."""

from __future__ import annotations

import io
import json
import math
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from dsadmm import __version__
from dsadmm.data import Encoding
from dsadmm.data.writing import replace_together
from dsadmm.errors import InputError
from dsadmm.job.outcome import TALLY, Outcome
from dsadmm.job.plan import SOLVE, Job
from dsadmm.linalg.arrays import Array
from dsadmm.model import Model
from dsadmm.protocol.stats import HISTORY
from dsadmm.settings import plain
from dsadmm_orchestrator.jobs import findings
from dsadmm_orchestrator.jobs.estimates import cells_of
from dsadmm_orchestrator.jobs.solution import with_solution
from dsadmm_orchestrator.tables import write_csv

FORMAT_VERSION = 1

_USUAL = ("model.json", "run.json", "coefficients.csv")
_WRITTEN = ("solution.json", *_USUAL, "tests.csv", "covariance.csv", "cv.csv")
_DERIVED = ("evaluation.json", "report.html")  # what other commands make of a result


def build_model(job: Job, outcome: Outcome) -> Model | None:
    encoding = job.encoding or outcome.encoding
    if outcome.model is None or encoding is None:
        return None
    rows, intercept = _rows_by_site(job, outcome), job.settings.intercept
    sites = list(rows) if job.settings.site_intercepts else []
    # Adding zero turns a soft threshold's -0.0 into 0.0.
    table = outcome.model.reshape(encoding.features + len(sites[intercept:]) + intercept, -1) + 0.0
    table = np.pad(table, ((0, 1 - intercept), (len(encoding.classes[table.shape[1] :]), 0)))
    table = table if encoding.classes else table[:, 0]
    shifts = [0 * table[-1]] * intercept + list(table[encoding.features : -1])
    shares = {
        name: (shift.tolist(), rows[name] / sum(rows.values()))
        for name, shift in zip(sites, shifts, strict=False)
    }
    return Model(table[: encoding.features].T, table[-1], job.settings.loss, encoding, shares)


def _rows_by_site(job: Job, outcome: Outcome) -> dict[str, int]:
    counts = [] if outcome.tally is None else outcome.tally[:, TALLY.index("rows")].tolist()
    return {
        member.name: int(rows) for member, rows in zip(job.members, counts, strict=False) if rows
    }


def build_record(
    job: Job, outcome: Outcome, model: Model | None, seconds: float | None = None
) -> dict[str, Any]:
    """The contents of run.json. `seconds` is by default the longest that any peer spent."""
    encoding, network = job.encoding or outcome.encoding, job.network
    labels = encoding.labels if encoding else None
    peers: list[dict[str, Any]] = [
        {"name": member.name, "address": member.address, "share": member.share, "rows": member.rows}
        for member in job.members
    ]
    if outcome.tally is not None:
        for peer, row in zip(peers, outcome.tally.tolist(), strict=True):
            for name, value in zip(TALLY, row, strict=True):
                peer[name] = value if name.endswith("seconds") else int(value)
    sites = encoding.sites if encoding else {}
    for peer in peers if sites else ():
        peer["dropped"] = sites.get(peer["name"], (0, 0))[1]
    if seconds is None:
        seconds = max(p.get("compute_seconds", 0.0) + p.get("wait_seconds", 0.0) for p in peers)
    rows = sum(peer["rows"] for peer in peers)
    settings = json.loads(json.dumps(job.settings.to_json()))
    fitted = (
        job.settings.at(float(outcome.chosen["lambda"]))
        if "lambda" in outcome.chosen
        else job.settings
    )
    if rows and (fitted is not job.settings or not fitted.cv):
        mass = float(outcome.chosen.get("total_weight", rows))
        settings["l1"], settings["l2"], settings["l2_norm"] = fitted.weights(mass)
    found, notices = findings.of(model, job, outcome) if model else ({}, [])
    data_notices = list(encoding.notices) if encoding else []
    record = {
        "format_version": FORMAT_VERSION,
        "dsadmm_version": __version__,
        "job": job.id,
        "status": str(outcome.status),
        "reason": outcome.reason,
        "objective": outcome.objective,
        "lower_bound": outcome.lower_bound,
        "certified": outcome.certified,
        "notices": [*outcome.notices, *notices],
        "diagnostics": findings.notice_entries([*data_notices, *outcome.notices, *notices]),
        **found,
        "rounds": outcome.rounds,
        "iterations": outcome.iterations,
        "epochs": outcome.epoch,
        "messages": outcome.messages,
        "bytes": outcome.bytes,
        "seconds": seconds,
        "left_out": list(job.left_out),
        "settings": {
            **settings,
            "beta": settings["beta"] or "auto",
            "peers": len(peers),
            "topology": network.spec,
            "partition": job.partition or None,
            "seed": plain(job.seed),
        },
        "chosen": outcome.chosen,
        "data": {
            "name": job.data_name,
            "rows": rows,
            "features": encoding.features if encoding else None,
            "target": encoding.target_name if encoding else None,
            "labels": [labels.negative, labels.positive] if labels else None,
            **_event_keys(encoding),
            "notices": data_notices,
        },
        "peers": peers,
        "graph": {
            "spectral_gap": network.facts.gap,
            "tree_depth": network.facts.depth,
            "edges": [list(edge) for edge in network.edges],
        },
        "history": {
            name: [None if math.isnan(x) else int(x) if name == "round" else x for x in column]
            for name, column in zip(HISTORY, outcome.history.T.tolist(), strict=True)
        },
    }
    return with_solution(record, job, outcome) if job.analysis == SOLVE else record


def _event_keys(encoding: Encoding | None) -> dict[str, Any]:
    """Return the keys of run.json's `data` that say what the event is, and count the events."""
    keys: dict[str, Any] = {}
    if encoding and encoding.events:
        keys["event"] = {"column": encoding.roles["event"], "value": encoding.events[-1]}
    if encoding and "trials" in encoding.roles:
        keys["trials"] = encoding.roles["trials"]
    if encoding and encoding.event_count is not None:
        keys["events"] = encoding.event_count
    return keys


def prepare_folder(out: Path) -> None:
    """Create the folder, and check that it can be written to, so that a job can fail early."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(f"can't write to --out {out}: {error.strerror}") from None
    for name in _USUAL:
        if os.path.isdir(out / name):
            raise InputError(f"{out / name} can't be written: it is a folder")


def write_results(
    out: Path,
    record: dict[str, Any],
    model: Model | None,
    covariance: Array | None = None,
    solution: dict[str, Any] | None = None,
) -> list[Path]:
    """Replace the folder's result, whole or not at all, and return the files that were written.

    An earlier job's files must not pass for this one's. So any that this result does not overwrite
    are renamed, as from report.html to report.previous.html.
    """
    try:
        texts = _texts(record, model, covariance)
        if solution is not None:
            texts = {"solution.json": json.dumps(solution, indent=1) + "\n"} | texts
    except (TypeError, ValueError) as error:
        raise InputError(f"the result holds a value that can't be saved: {error}") from None
    prepare_folder(out)
    outdated = [name for name in _WRITTEN if name not in texts]
    is_same_result = all(_holds(out / name, text) for name, text in texts.items())
    if not is_same_result:
        outdated += _DERIVED
    renamed = {name: name.replace(".", ".previous.") for name in outdated}
    replace_together(out, texts, renamed)
    return [out / name for name in _WRITTEN if name in texts]


def _texts(record: dict[str, Any], model: Model | None, covariance: Array | None) -> dict[str, str]:
    """Return the contents of each file, by name.

    run.json comes last, so that a folder that has it also has all the others.
    """
    texts = {}
    if model is not None:
        as_json = json.dumps(model.to_json(), indent=1, ensure_ascii=False, allow_nan=False)
        texts["model.json"] = as_json + "\n"
    tables = {
        "coefficients.csv": model and findings.coefficients(record, model),
        "tests.csv": record.get("inference", {}).get("tests"),
        "cv.csv": record.get("cv", {}).get("path"),
    }
    for name, rows in tables.items():
        if rows:
            texts[name] = _as_csv(rows[0], (row.values() for row in rows))
    if covariance is not None:
        terms = [row["term"] for row in record["inference"]["terms"]]
        cells = ([term, *cells_of(row)] for term, row in zip(terms, covariance, strict=True))
        texts["covariance.csv"] = _as_csv(["term", *terms], cells)
    # One key a line: the long lists would bury the rest if they were indented too.
    lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    texts["run.json"] = f"{{\n{lines}\n}}\n"
    return texts


def _as_csv(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    table = io.StringIO()
    write_csv(table, header, rows)
    return table.getvalue()


def _holds(path: Path, text: str) -> bool:
    """Return whether the file already has exactly this text."""
    try:
        return path.is_file() and path.read_bytes() == text.encode(errors="backslashreplace")
    except OSError:
        return False
