"""Fitting from Python, on local peers or in the simulator. See docs/reference/python.md."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral
from pathlib import Path
from typing import Any

from dsadmm.data import ReadOptions
from dsadmm.data.options import ROLES
from dsadmm.data.readers.frames import is_frame
from dsadmm.data.sites.site import from_arrays
from dsadmm.errors import InputError, JobFailed
from dsadmm.linalg.arrays import Array
from dsadmm.model import Model
from dsadmm.notices import warn_of
from dsadmm.settings import Settings, plain
from dsadmm.wire.tls import Credentials
from dsadmm_orchestrator.jobs import backends, findings
from dsadmm_orchestrator.jobs.cluster import LocalPeers
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.inventory import read_inventory
from dsadmm_orchestrator.jobs.planning import Dataset, JobOptions
from dsadmm_orchestrator.jobs.record import build_model, build_record, write_results
from dsadmm_orchestrator.jobs.watching import cancelled_on_interrupt, follow

__all__ = ["Fit", "LocalPeers", "fit", "local_peers"]


@dataclass(frozen=True)
class Fit:
    model: Model
    status: str  # "converged" or "max-rounds"
    objective: float
    rounds: int
    record: dict[str, Any] = field(repr=False)  # all of run.json
    # With `inference`, that of the `coefficients` in their order. NaN stands for an empty cell.
    covariance: Array | None = field(default=None, repr=False, compare=False)

    @property
    def coefficients(self) -> list[dict[str, Any]]:
        """The rows of coefficients.csv."""
        return findings.coefficients(self.record, self.model)

    def save(self, folder: str | Path) -> None:
        """Write model.json, run.json and the tables, as the command line does."""
        write_results(Path(folder), self.record, self.model, self.covariance)


def local_peers(count: int) -> LocalPeers:
    """A context manager that runs `count` real peer processes on loopback."""
    return LocalPeers(count)


def fit(
    X: Any = None,
    y: Any = None,
    *,
    peers: int | LocalPeers | Sequence[str] | None = None,
    inventory: str | Path | None = None,
    topology: str | Path | None = None,
    partition: str = "even",
    seed: int = 0,
    shares: Sequence[float] | None = None,
    **settings: Any,
) -> Fit:
    """Fit a model to X, an array, sparse matrix or data frame of (rows, features), and y.

    `peers` is `local_peers(n)` or a list of HOST:PORT to use gRPC, or a number of peers to
    simulate in this process. `inventory` is a file that lists them instead. With no X, running
    peers fit their own files. The settings are the command line's: loss, l1, l2, tol, max_rounds,
    tls_dir, target and so on. Weights, offsets and their like are a column's name, or an array.

    Raises InputError for bad arguments, and PeerError if the job ends with no model. Issues a
    DataWarning for each notice that is a warning. Ctrl-C cancels the job.
    """
    peers, settings = plain(peers), {name: plain(value) for name, value in settings.items()}
    tls = [settings.pop(f"tls_{part}", None) for part in ("dir", "ca", "cert", "key")]
    credentials = Credentials.load(*(None if path is None else str(path) for path in tls))
    roles = {r: settings.pop(r) for r in ROLES if not isinstance(settings.get(r), str | int | None)}
    if roles and X is None:
        raise InputError(f"with the peers' own files, {next(iter(roles))} must name a column")
    if "fold_column" in roles and settings.get("cv") is None:
        settings["cv"] = "column"
    read = {f.name: settings.pop(f.name) for f in fields(ReadOptions) if f.name in settings}
    if settings.get("beta") == "auto":
        del settings["beta"]
    spec = None if topology is None else str(topology)
    options = JobOptions(Settings.from_json(settings), ReadOptions(**read), spec, partition, seed)
    simulated = inventory is None and (peers is None or isinstance(peers, Integral))
    if inventory is not None and peers is not None:
        raise InputError("give peers or inventory, not both")
    if simulated and credentials:
        raise InputError("TLS is for running peers: give inventory, or their addresses as peers")
    data, seconds = None, None
    if X is not None:
        data = Dataset(
            "a data frame" if is_frame(X) else "arrays",
            *from_arrays(X, y, options.task, options.read, roles),
        )
    elif simulated or y is not None:
        raise InputError("give X and y, or running peers that have files of their own")
    if simulated and data:
        graph = options.graph(int(peers) if isinstance(peers, Integral) else None)
        job, outcome, seconds = backends.simulate(
            options, data, graph, _check(shares, len(graph.W))
        )
    else:
        listed = None if inventory is None else read_inventory(inventory)
        named: Any = peers
        if listed:
            named = listed.endpoints
        elif isinstance(peers, LocalPeers):
            peers.check_running()
            named = peers.addresses
        with Fleet(list(named), credentials) as fleet:
            fleet.roll_call()
            if data is None and not backends.have_own_data(fleet):
                raise InputError("the peers have no files of their own: give X and y")
            graph, theirs = backends.arrange(options, fleet, listed, data is None)
            with cancelled_on_interrupt(fleet):
                job = backends.start(
                    options, data, graph, fleet, _check(shares, len(graph.W)) or theirs
                )
                job, outcome = follow(job, fleet.named)
    if outcome.bad_input:
        raise InputError(outcome.reason)
    model = build_model(job, outcome)
    if model is None or outcome.objective is None:
        raise JobFailed(f"the job {outcome.status}: {outcome.reason}")
    record = build_record(job, outcome, model, seconds)
    warn_of(findings.notices_of(record))
    covariance = findings.covariance(job, outcome, model)
    return Fit(model, record["status"], outcome.objective, outcome.rounds, record, covariance)


def _check(shares: Sequence[float] | None, peers: int) -> list[float] | None:
    if shares is None:
        return None
    if len(shares) != peers or min(shares) < 0 or not math.isclose(sum(shares), 1, rel_tol=1e-6):
        raise InputError(f"shares must be {peers} numbers, none negative, that sum to 1")
    total = math.fsum(shares)
    return [float(share) / total for share in shares]
