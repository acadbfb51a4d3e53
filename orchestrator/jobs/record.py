"""run.json and model.json: what a job leaves in its output folder."""

from __future__ import annotations

import json
import math
import tempfile
from pathlib import Path
from typing import Any

from dsadmm import __version__
from dsadmm.data.writing import replacing
from dsadmm.errors import InputError
from dsadmm.model import Model
from dsadmm.protocol.outcome import TALLY, Outcome
from dsadmm.protocol.plan import Job
from dsadmm.protocol.stats import HISTORY

FORMAT_VERSION = 1


def build_model(job: Job, outcome: Outcome) -> Model | None:
    encoding = job.encoding or outcome.encoding
    if outcome.model is None or encoding is None:
        return None
    # Adding zero turns a soft threshold's -0.0 into 0.0.
    coef = outcome.model[: encoding.features] + 0.0
    intercept = float(outcome.model[-1]) if job.settings.intercept else 0.0
    return Model(coef, intercept, job.settings.loss, encoding)


def build_record(job: Job, outcome: Outcome, seconds: float | None = None) -> dict[str, Any]:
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
    if seconds is None:
        seconds = max(p.get("compute_seconds", 0.0) + p.get("wait_seconds", 0.0) for p in peers)
    rows = sum(peer["rows"] for peer in peers)
    settings = job.settings.to_json()
    if rows:
        settings["l1"], settings["l2"], settings["l2_norm"] = job.settings.weights(rows)
    return {
        "format_version": FORMAT_VERSION,
        "dsadmm_version": __version__,
        "job": job.id,
        "status": str(outcome.status),
        "reason": outcome.reason,
        "objective": outcome.objective,
        "lower_bound": outcome.lower_bound,
        "certified": outcome.certified,
        "notices": list(outcome.notices),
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
            "seed": job.seed,
        },
        "chosen": outcome.chosen,
        "data": {
            "name": job.data_name,
            "rows": rows,
            "features": encoding.features if encoding else None,
            "target": encoding.target_name if encoding else None,
            "labels": [labels.negative, labels.positive] if labels else None,
            "notices": list(encoding.notices) if encoding else [],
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


def prepare_folder(out: Path) -> None:
    """Find out before the job, not after it, that its result can't be written."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(f"can't write to --out {out}: {error.strerror}") from None


def write_results(out: Path, record: dict[str, Any], model: Model | None) -> None:
    prepare_folder(out)
    # One key a line: the long lists would bury the rest if they were indented too.
    lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    if model is not None:
        model.save(out / "model.json")
    elif (out / "model.json").exists():
        # It is an earlier job's, and must not pass for this one's.
        (out / "model.json").replace(out / "model.previous.json")
    with replacing(out / "run.json") as file:
        file.write(f"{{\n{lines}\n}}\n")
