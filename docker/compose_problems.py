"""How compose.yaml's peers share out a folder of problem files, and how its orchestrator checks it.

Compose gives all replicas the same settings, and only the numbers in their names tell them apart.
So the peers keep a table in their common volume, which says what file each number holds. A replica
that holds no file is a spare, and takes no part.
"""

import fcntl
import json
import os
import re
import stat
from collections.abc import Sequence
from pathlib import Path

from dsadmm.data.messages import counted
from dsadmm.errors import InputError
from dsadmm_orchestrator.jobs.client import PeerClient
from dsadmm_orchestrator.jobs.problems import problem_files

FOLDER = Path("/host/input/PROBLEMS")
_TABLE = Path("/state/sites.json")
_START_AGAIN = "run `docker compose down`, and then `up` again"


def site_files(replicas: int) -> dict[str, Path]:
    """Return the folder's problem files by their sites' names, if there are replicas for all."""
    given = f"PROBLEMS={os.environ['PROBLEMS']}"
    if not FOLDER.is_dir():
        raise InputError(f"{given} is not a folder")
    if not os.access(FOLDER, os.R_OK | os.X_OK):
        raise InputError(_unreadable())
    try:
        files = problem_files([FOLDER])
    except InputError as error:
        raise InputError(str(error).replace(str(FOLDER), given)) from None
    if len(files) > replicas:
        raise InputError(
            f"{given} holds {len(files)} problem files, and each needs a peer, but Compose has "
            f"started {counted(replicas, 'peer')}. Set PEERS={len(files)}"
        )
    return files


def deal(earlier: dict[str, int], sites: Sequence[str], replicas: int) -> dict[str, int]:
    """Return the number of each site's replica. A site keeps its earlier one, if that exists."""
    numbers = range(1, replicas + 1)
    kept = {site: earlier[site] for site in sites if earlier.get(site) in numbers}
    unplaced = [site for site in sites if site not in kept]
    free = [number for number in numbers if number not in kept.values()]
    return kept | dict(zip(unplaced, free, strict=False))


def own_site(container: str, replicas: int) -> tuple[str, Path] | None:
    """Return the name and the file of this container's site, or None if it is a spare."""
    files = site_files(replicas)
    number = re.search(r"[-_]([0-9]+)$", container)
    if number is None:
        raise InputError(f"the container's name, {container}, does not end in a replica's number")
    for site, holder in _update_table(list(files), replicas).items():
        if holder == int(number[1]):
            if not os.access(files[site], os.R_OK):
                raise InputError(_unreadable())
            return site, files[site]
    return None


def _update_table(sites: Sequence[str], replicas: int) -> dict[str, int]:
    """Bring the table up to date with the folder. Replicas that start together take turns."""
    with _TABLE.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            earlier = json.loads(_TABLE.read_text())
        except (FileNotFoundError, ValueError):
            earlier = {}
        table = deal(earlier, sites, replicas)
        if table != earlier:
            draft = _TABLE.with_suffix(".draft")
            draft.write_text(json.dumps(table))
            draft.replace(_TABLE)
    return table


def holders(files: dict[str, Path], peers: Sequence[PeerClient]) -> list[PeerClient]:
    """Return the peer that holds each file, in the files' order. The roll must have been called."""
    by_site = {peer.name: peer for peer in peers if peer.seen.has_problem}
    unheld = [file for site, file in files.items() if site not in by_site]
    if not unheld:
        return [by_site[site] for site in files]
    names = ", ".join(file.name for file in unheld)
    if not all(_is_open_to_all(path) for path in (FOLDER, *unheld)):
        raise InputError(f"no peer holds {names}: {_unreadable()}")
    raise InputError(
        f"no peer holds {names}. A peer takes its file when it starts, so {_START_AGAIN}"
    )


def _is_open_to_all(path: Path) -> bool:
    needed = stat.S_IROTH | stat.S_IXOTH if path.is_dir() else stat.S_IROTH
    return path.stat().st_mode & needed == needed


def _unreadable() -> str:
    return (
        f"the containers' users can't read PROBLEMS={os.environ['PROBLEMS']}. "
        f"Let them, as `chmod -R a+rX` does. Then {_START_AGAIN}"
    )
