"""Fetch the public data of all the benchmarks, and check each file's SHA-256.

python -m benchmarks.download DATA
"""

from __future__ import annotations

import http.client
import urllib.request
from dataclasses import replace
from pathlib import Path

import click

from benchmarks.datasets import FILES, DataFile, data_folder, verified

_MOST_BYTES = 16 << 20


def fetch(file: DataFile) -> bytes:
    try:
        with urllib.request.urlopen(file.url, timeout=60) as response:
            contents = response.read(_MOST_BYTES)
        if file.convert:
            contents = file.convert(contents)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise click.ClickException(f"can't fetch {file.url}: {error}") from None
    if not file.matches(contents):
        raise click.ClickException(f"{file.url} has the wrong SHA-256, and was not saved")
    return contents


def save(path: Path, contents: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(contents)
        path.with_suffix(".part").replace(path)
    except OSError as error:
        raise click.ClickException(f"can't write {path}: {error.strerror}") from None


@click.command()
@data_folder
@click.option("--source", metavar="URL", help="A mirror: a server of a folder that this filled.")
def main(folder: Path, source: str | None) -> None:
    """Put the benchmarks' public data in the folder DATA. Files that are there are only checked."""
    failed = []
    for name, file in FILES.items():
        if source:
            file = replace(file, url=f"{source.rstrip('/')}/{name}", convert=None)
        path = folder / name
        try:
            if path.exists():
                click.echo(f"{verified(folder, name)} is already there")
            else:
                save(path, fetch(file))
                click.echo(f"wrote {path}: {file.credit}")
        except click.ClickException as error:
            # Most benchmarks need only a9a, so one host that is down must not stop the rest.
            error.show()
            failed.append(name)
    if failed:
        raise click.ClickException(f"these files are missing or wrong: {', '.join(failed)}")


if __name__ == "__main__":
    main()
