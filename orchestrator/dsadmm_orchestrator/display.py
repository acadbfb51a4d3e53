"""What the user sees of a job: live progress on a terminal, plain lines elsewhere, a summary."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import ROUND_UP, Context
from typing import Any

import click

from dsadmm.data.messages import listed
from dsadmm.job.plan import SOLVE, Job
from dsadmm_orchestrator.jobs.findings import notices_of
from dsadmm_orchestrator.jobs.watching import Progress
from dsadmm_orchestrator.tables import MEASURES, coefficient_text, figure, likelihood_text

_LINE_SECONDS = 2.0  # between plain lines at first; a long job prints fewer


def say(text: str) -> None:
    """Standard error, so that standard output holds the summary alone."""
    click.echo(printable(text), err=True)


def printable(text: str) -> str:
    """Names and notices come from files and peers, and must not drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def announce(job: Job) -> None:
    peers, edges = len(job.members), len(job.network.edges)
    task = "the sum of" if job.analysis == SOLVE else f"{job.settings.loss} loss on"
    say(
        f"Job {job.id} started: {task} {job.data_name}, "
        f"{_count(peers, 'peer')}, {_count(edges, 'edge')} "
        f"({graph_name(job.network.spec, peers, edges)})"
    )


def graph_name(spec: str, peers: int, edges: int) -> str:
    """What to call a graph. A small expander, for one, is simply complete."""
    return "complete" if 2 * edges == peers * (peers - 1) else spec


@contextmanager
def progress_display() -> Iterator[Callable[[Progress], None]]:
    began = time.monotonic()
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("setting up") as live:
            yield lambda progress: live.update(Text(_describe(progress, time.monotonic() - began)))
        return
    due, shown = began + _LINE_SECONDS, Progress()

    def show(progress: Progress) -> None:
        nonlocal due, shown
        now = time.monotonic()
        if progress != shown and (
            now > due or (progress.missing, progress.broken) != (shown.missing, shown.broken)
        ):
            due, shown = now + max(_LINE_SECONDS, (now - began) / 10), progress
            say(_describe(progress, time.monotonic() - began))

    yield show


@contextmanager
def upload_display() -> Iterator[Callable[[int, int], None]]:
    """Shows nothing of an upload that is over in a moment. It is called from many threads."""
    lock, terminal, due, shown = threading.Lock(), sys.stderr.isatty(), time.monotonic() + 1, False

    def show(sent: int, total: int) -> None:
        nonlocal due, shown
        with lock:
            if total and (time.monotonic() > due or (shown and sent == total)):
                due, shown = time.monotonic() + (0.1 if terminal else 5), True
                bar = ("#" * (30 * sent // total)).ljust(30, "-")
                line = f"uploading [{bar}] {100 * sent // total}%, {size(sent)} of {size(total)}"
                click.echo(f"\r{line}\x1b[K" if terminal else line, nl=not terminal, err=True)

    try:
        yield show
    finally:
        if shown and terminal:
            click.echo(err=True)


def summary(record: dict[str, Any]) -> str:
    data = record["data"]
    lines = [("status", record["status"]), ("reason", record["reason"])]
    if record["objective"] is not None:
        lines.append(("objective", f"{record['objective']:.10g}"))
        lines.append(("proof", proof(record)))
    if "solution" in record:
        lines.append(("agreement", agreement(record)))
    lines.append(("method", method(record)))
    lines.append(("rounds", f"{record['rounds']:,}"))
    if record["messages"]:
        lines.append(("bytes", f"{size(record['bytes'])} in {record['messages']:,} messages"))
    if record["seconds"]:
        lines.append(("time", f"{record['seconds']:.2f} s"))
    if data["rows"]:
        lines.append(
            ("data", f"{_count(data['rows'], 'row')}, {_count(data['features'], 'feature')}")
        )
    lines.append(("target", data["target"]))
    if data["labels"]:
        lines.append(("labels", "{} is negative, {} is positive".format(*data["labels"])))
    lines.append(("predicts", prediction(data)))
    for key, value in record.get("in_sample", {}).items():
        lines.append(("quality", f"{MEASURES[key]} {figure(value)}, in-sample"))
    if "cv" in record:
        lines.append(("lambda", choice(record["cv"])))
    if inference := record.get("inference"):
        lines.append(("fit", likelihood_text(inference)))
        lines += [("site", site_rows(peer)) for peer in record["peers"] if "dropped" in peer]
    if "solution" in record:
        lines.append(("shared", shared_variables(record["solution"]["variables"])))
    if record["left_out"]:
        what = "problems" if record.get("analysis") == SOLVE else "rows"
        lines.append(("left out", f"the {what} of {', '.join(record['left_out'])}"))
    lines += [("warning" if n.is_warning else "notice", n) for n in notices_of(record)]
    text = "\n".join(f"{name:<10} {text}" for name, text in lines if text)
    return printable(f"{text}\n\n{coefficient_text(inference)}\n" if inference else text)


def prediction(data: dict[str, Any]) -> str:
    """Say which event the model predicts. The text is empty if it predicts none."""
    if event := data.get("event"):
        text = f"the hazard that {event['column']} is {event['value']}"
    elif "trials" in data:
        text = f"the chance of a success in each of the trials that {data['trials']} counts"
    elif data["labels"]:
        text = f"whether {data['target'] or 'the target'} is {data['labels'][1]}"
    else:
        return ""
    if "events" in data and data["rows"]:
        text += f": {_count(data['events'], 'event')} in {_count(data['rows'], 'row')}"
    return text


def choice(cv: dict[str, Any]) -> str:
    row, count = cv["path"][cv["chosen"]], len(cv["path"])
    rule = "the best" if cv["rule"] == "min" else "the largest within a standard error of the best"
    return (
        f"{row['lambda']:.4g}, {rule} of {count} on {cv['folds']} folds: a held-out loss of "
        f"{figure(row['mean'])} ± {row['std_error']:.2g}, "
        f"with {_count(row['nonzero'], 'coefficient')} not zero"
    )


def site_rows(peer: dict[str, Any]) -> str:
    return f"{peer['name']}: {_count(peer['rows'], 'row')} used, {peer['dropped']:,} dropped"


def method(record: dict[str, Any]) -> str:
    """The method that found the model, and its iterations. It is empty if the record can't say."""
    name, iterations = record["chosen"].get("algorithm", ""), record["iterations"]
    if name in ("", "newton", "lbfgs"):
        return name  # any iterations that were counted are not this method's
    text = f"{name}: {_count(iterations, 'iteration')}"
    if name == "ds-admm":
        text += f", in {iterations:,} (u,a) and {iterations:,} (v,b) rounds"
    return text


def proof(record: dict[str, Any]) -> str:
    """How far from the optimum the model is proved to be. Older records don't say."""
    if record.get("analysis") == SOLVE:
        return _proof_of_solution(record)
    bound, objective = record.get("lower_bound"), record["objective"]
    has_no_tolerance = record["settings"]["tol"] == 0
    if bound is None and has_no_tolerance:
        return "none was sought, since --tol is 0"
    if bound is None:
        return "certified" if record.get("certified") else "not certified"
    # Rounded up, so that the claim stays true.
    gap = Context(2, ROUND_UP).create_decimal((objective - bound) / (bound or 1))
    distance = f"{float(gap):.2g}" + (" (relative)" if bound else "")
    within = f"within {distance} of the optimum, which is at least {bound:.10g}"
    if record["certified"]:
        return f"certified: proved {within}"
    if has_no_tolerance:
        return f"proved {within}"
    return f"not certified to the tolerance, but {within}"


def _proof_of_solution(record: dict[str, Any]) -> str:
    is_gain = record["chosen"]["sense"] == "maximize"
    bound = record["upper_bound" if is_gain else "lower_bound"]
    optimum = "" if bound is None else f"at {'most' if is_gain else 'least'} {bound:.10g}"
    if record["certified"]:
        gap = abs(record["objective"] - bound) / (abs(bound) or 1)
        distance = float(Context(2, ROUND_UP).create_decimal(gap))
        return (
            f"certified: the sites' solvers prove it within {distance:.2g} (relative) of the "
            f"optimum, which is {optimum}"
        )
    text = "not certified"
    if record["status"] == "converged":
        text += ": it stopped on small residuals, which are no proof"
    return f"{text}. The optimum is {optimum}" if optimum else text


def agreement(record: dict[str, Any]) -> str:
    """Say how far the sites' copies of the shared variables are apart."""
    found = record["solution"]
    return (
        f"the largest disagreement between sites is {found['largest_disagreement']:.2g}, in "
        f"{found['disagreement_in']}; the relative residuals are {found['primal_residual']:.1e} "
        f"(primal) and {found['dual_residual']:.1e} (dual)"
    )


def shared_variables(shapes: dict[str, list[int]]) -> str:
    entries = sum(map(math.prod, shapes.values()))
    return f"{_count(entries, 'number')} in {listed(list(shapes), 6)}"


def size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _describe(progress: Progress, seconds: float) -> str:
    parts = [
        f"round {progress.rounds:,}",
        progress.stage,
        f"{seconds // 60:.0f}:{int(seconds % 60):02} so far",
    ]
    if "objective" in progress.figures:
        parts.append(f"objective {progress.figures['objective']:.8g}")
    if "suboptimality" in progress.figures:
        parts.append(f"suboptimality at most {progress.figures['suboptimality']:.1e}")
    if progress.missing:
        parts.append(f"waiting for missing {', '.join(progress.missing)}")
    elif progress.awaited and not progress.broken:
        parts.append(f"waiting for {', '.join(progress.awaited[:6])}")
    parts += [f"the link between {link} is broken" for link in progress.broken[:6]]
    return printable(", ".join(filter(None, parts)))
