"""`dsadmm audit`."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from dsadmm.audit import FILE, FORMAT_VERSION, SUMS
from dsadmm.errors import InputError
from dsadmm_orchestrator.display import printable, size


@click.command("audit")
@click.option(
    "--state-dir",
    type=click.Path(path_type=Path, readable=False),
    required=True,
    envvar="DSADMM_STATE_DIR",
    metavar="DIR",
    help="The peer's state directory.",
)
@click.option("--job", metavar="ID", help="Show only this job's entries.")
def command(state_dir: Path, job: str | None) -> None:
    """Show who asked a peer for what, what was decided, and what left it."""
    path = state_dir / FILE
    try:
        file = path.open("rb")
    except OSError as error:
        if isinstance(error, FileNotFoundError) and (state_dir / "jobs").is_dir():
            return click.echo("Nothing has been asked of this peer yet.")
        remedy = "Give the --state-dir that the peer runs with"
        if isinstance(error, PermissionError):
            remedy = "Run this command as the user that the peer runs as"
        raise InputError(f"{path} can't be read: {error.strerror}. {remedy}") from None
    with file:
        for number, line in enumerate(file, 1):
            # Callers' text stays on the line that it was given.
            for text in _lines(line, number, job):
                click.echo(printable(text).replace("\n", "?"))


def _lines(line: bytes, number: int, job: str | None) -> list[str]:
    try:
        entry = json.loads(line)
        if entry["format_version"] <= FORMAT_VERSION:
            return list(_described(entry)) if job in (None, entry.get("job")) else []
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return [f"line {number} is damaged"]
    return [f"line {number} is from a later release; upgrade dsadmm to read it"]


def _described(entry: dict[str, Any]) -> Iterator[str]:
    event, job = entry["event"], entry.get("job", "")
    what = f"job {job}" if event == "job" else f"{event}, job {job}" if job else event
    yield f"{entry['time']}  {what}: {entry.get('decision') or entry.get('status') or 'restarted'}"
    details: dict[str, Any] = {}
    if caller := entry.get("caller"):
        known = (
            f"{caller['name']}, certificate {caller['certificate'][:16]},"
            if "name" in caller
            else "a caller without TLS"
        )
        details["asked by"] = f"{known} at {caller['address']}"
    request = entry.get("request", {})
    details["for"] = ", ".join(
        f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in request.items()
    )
    details["with"] = ", ".join(entry.get("peers", []))
    details["reason"] = entry.get("reason")
    if "sent_bytes" in entry:
        kinds = dict.fromkeys(SUMS.get(kind, kind) for kind in entry["sums"])
        rounds = f" in {entry['rounds']:,} rounds" if "rounds" in entry else ""
        details["sent"] = f"{size(entry['sent_bytes'])}{rounds}: {'; '.join(kinds) or 'no sum'}"
    if omitted := entry.get("omitted_refusals"):
        details["before it"] = f"{omitted:,} more refusals, too many to write down"
    yield from (f"    {name:<10} {text}" for name, text in details.items() if text)
