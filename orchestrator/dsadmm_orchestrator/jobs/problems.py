"""The sites of a solve: standing peers, or else one local or simulated peer for each file."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from dsadmm.errors import InputError
from dsadmm.job.outcome import Outcome, Status
from dsadmm.job.plan import Job
from dsadmm.parts.folder import SiteFolder
from dsadmm.parts.part import BadPart
from dsadmm.parts.process import PartProcess
from dsadmm.parts.site import ProblemSite
from dsadmm_orchestrator.jobs import backends
from dsadmm_orchestrator.jobs.cluster import LocalPeers
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.inventory import Inventory
from dsadmm_orchestrator.jobs.planning import JobOptions
from dsadmm_orchestrator.jobs.routing import Endpoint
from dsadmm_orchestrator.jobs.watching import Progress


@dataclass(frozen=True)
class LocalSite:
    """A problem file on this machine. Its `folder` gets the site's log and its own solution."""

    name: str
    file: Path
    folder: Path

    @property
    def log(self) -> Path:
        return self.folder / "log"


def problem_files(given: Sequence[str | os.PathLike[str]]) -> dict[str, Path]:
    """Return the files by their sites' names.

    A folder stands for its .py files, except those whose names start with "_" or a dot. A site is
    named after its file, and also after that file's folder if two files have the same name.
    """
    files: list[Path] = []
    for path in map(Path, given):
        if path.is_dir():
            found = sorted(
                file for file in path.glob("*.py") if not file.name.startswith(("_", "."))
            )
            if not found:
                raise InputError(f"{path} holds no problem file, whose name would end in .py")
            files += found
        elif path.is_file() and os.access(path, os.R_OK):
            files.append(path)
        else:
            raise InputError(f"{path}: no such file, or it can't be read")
    stems = Counter(file.stem for file in files)
    named: dict[str, Path] = {}
    for file in map(Path.absolute, files):
        name = file.stem if stems[file.stem] == 1 else f"{file.parent.name}-{file.stem}"
        name = "".join(letter if letter.isprintable() else "_" for letter in name)
        if name in named:
            raise InputError(f"two sites would both be called {name}: rename one of the files")
        named[name] = file
    return named


def local_sites(given: Sequence[str], out: Path) -> list[LocalSite]:
    """Return a site for each file, with a folder of its own under `out` and an empty log."""
    sites = [
        LocalSite(name, file, out / "sites" / name) for name, file in problem_files(given).items()
    ]
    try:
        for site in sites:
            site.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            site.log.write_bytes(b"")
    except OSError as error:
        raise InputError(f"can't write to --out {out}: {error.strerror}") from None
    return sites


class ProblemPeers(LocalPeers):
    """A local peer for each site."""

    def __init__(self, sites: Sequence[LocalSite]) -> None:
        super().__init__(len(sites))
        self._sites = sites

    def _name(self, index: int) -> str:
        return self._sites[index].name

    def _log_file(self, index: int) -> Path:
        return self._sites[index].log

    def _own_arguments(self, index: int) -> list[str]:
        site = self._sites[index]
        return ["--problem", str(site.file), "--solution-dir", str(site.folder.absolute())]


def start(options: JobOptions, fleet: Fleet, listed: Inventory | None = None) -> Job:
    """Start the job on a fleet whose roll has been called."""
    lacking = [str(each) for each in fleet.named if not (each.seen.has_problem or each.seen.relay)]
    if lacking or not any(each.seen.has_problem for each in fleet.named):
        names = ", ".join(lacking or map(str, fleet.named))
        raise InputError(f"{names} has no problem of its own: start every peer with --problem")
    graph, _ = backends.arrange(options, fleet, listed, own_data=True)
    return backends.start(options, None, graph, fleet)


def simulate(
    options: JobOptions,
    sites: Sequence[ProblemSite],
    show: Callable[[Progress], None] = lambda _: None,
) -> tuple[Job, Outcome, float]:
    """Solve in this process. Also return the seconds that it took."""
    graph = options.graph(len(sites))
    job = options.plan(None, graph, [Endpoint("", site.name) for site in sites]).job
    outcome, seconds = backends.simulate_job(job, graph, sites, show)
    for site in sites:
        if isinstance(site.keeper, SiteFolder):
            site.keeper.settle(job.id, has_converged=outcome.status is Status.CONVERGED)
    return job, outcome, seconds


@contextmanager
def running_files(local_sites: Sequence[LocalSite], patience: float) -> Iterator[list[ProblemSite]]:
    """Run all the files at once, each in a process of its own, for simulated peers."""
    with ExitStack() as stack:
        processes, sites = [], []
        for local in local_sites:
            log = stack.enter_context(local.log.open("ab", buffering=0))
            processes.append(PartProcess(str(local.file), log))
            stack.callback(processes[-1].close)
            sites.append(
                ProblemSite(local.name, processes[-1], SiteFolder(local.folder), partial(_log, log))
            )
        for process, site in zip(processes, sites, strict=True):
            with site.hiding_error_details():
                process.wait_until_ready(patience)
        yield sites


def _log(log: IO[bytes], error: BadPart) -> str:
    """Write an error's details to a site's log, and return the words that point others to it."""
    log.write(f"its problem can't be used: {error}\n".encode(errors="replace"))
    return "See its log" if error.details else ""
