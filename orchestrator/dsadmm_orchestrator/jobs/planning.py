"""From the user's options and data to a job and its shards."""

from __future__ import annotations

import secrets
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from dsadmm.algorithms.compatibility import check, check_roles_have_effect, task_for
from dsadmm.analysis.coordinates import outputs_of, unpenalised_features
from dsadmm.data import Encoding, ReadOptions
from dsadmm.data.sites.partition import split
from dsadmm.data.sites.site import from_arrays, load
from dsadmm.errors import InputError
from dsadmm.job.plan import FIT, SOLVE, Job, Member
from dsadmm.limits import MAX_SHARD_BYTES
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol.graph import Placement
from dsadmm.protocol.messages import JOB_ID_LENGTH
from dsadmm.protocol.topology import DEFAULT_SPEC, Topology, build
from dsadmm.settings import Settings, plain
from dsadmm.task import Target, Task
from dsadmm.wire.shards import encode_shard, shard_digest
from dsadmm_orchestrator.jobs import example
from dsadmm_orchestrator.jobs.routing import Endpoint


@dataclass(frozen=True)
class Dataset:
    name: str
    rows: Shard
    encoding: Encoding


@dataclass(frozen=True)
class Distribution:
    """What is handed out: the job, and for each peer a placement and perhaps an encoded shard."""

    job: Job
    placements: Sequence[Placement]
    shards: Sequence[bytes | None]


@dataclass(frozen=True)
class JobOptions:
    settings: Settings
    read: ReadOptions = field(default_factory=ReadOptions)
    topology: str | None = None
    partition: str = "even"
    seed: int = 0
    names_the_method: bool = False  # whether --algorithm or --jumps was typed
    is_example: bool = False
    link_delay: float = 0.0  # see `Job`
    analysis: str = FIT
    warm: bool = False

    def __post_init__(self) -> None:
        for name in ("topology", "partition", "seed"):
            object.__setattr__(self, name, plain(getattr(self, name)))
        if not (isinstance(self.seed, int) and 0 <= self.seed < 2**64):
            raise InputError(f"--seed must be a whole number, zero or more, not {self.seed!r}")
        object.__setattr__(self, "seed", int(self.seed))
        if self.read.model is not None and not self.read.model.has_intercept:
            object.__setattr__(self, "settings", replace(self.settings, intercept=False))
        settings, by_column = self.settings, "fold_column" in self.read.roles
        if by_column and settings.cv is None:
            settings = replace(settings, cv="column")
            object.__setattr__(self, "settings", settings)
        if by_column and settings.cv == "sites":
            raise InputError("give --cv sites or --fold-column, not both")
        check(settings, roles=self.read.roles)

    @property
    def task(self) -> Task:
        return task_for(self.settings, self.seed)

    def graph(self, peers: int | None) -> Topology:
        graph = build(self.topology or DEFAULT_SPEC, peers, self.seed)
        is_complete = graph.W.all()
        if self.is_example and self.topology is None and is_complete:
            return build(example.SPARSE_GRAPH, peers)
        return graph

    def for_example(self, link_delay: float = 0.0) -> JobOptions:
        """The built-in example shows DS-ADMM alone, on a graph that is not complete.

        Options that the user has typed still hold.
        """
        settings = self.settings
        if settings.adaptive and not self.names_the_method:
            settings = replace(settings, jumps=False)
        return replace(self, settings=settings, is_example=True, link_delay=link_delay)

    def load(self, path: str | Path | None) -> Dataset:
        """With no path, the built-in example."""
        if path is not None:
            return Dataset(Path(path).name, *load(path, self.read, self.task))
        if self.read != ReadOptions():
            raise InputError("options for reading a file were given, but no DATA file")
        if self.task.target not in (Target.QUANTITY, Target.TWO_CLASSES):
            raise InputError(
                f"the built-in example has no target for the {self.settings.loss} loss"
            )
        table, target = example.as_table(self.task.has_labels)
        return Dataset(example.NAME, *from_arrays(table, target, self.task))

    def split(self, data: Dataset, peers: int) -> list[Shard]:
        settings, encoding = self.settings, data.encoding
        check(settings, encoding.features * outputs_of(settings, encoding), encoding.roles)
        unpenalised_features(settings, encoding)  # only to refuse a name that is no column
        return split(data.rows, peers, self.partition, self.seed)

    def plan(
        self,
        data: Dataset | None,
        graph: Topology,
        peers: Sequence[Endpoint],
        shares: Sequence[float] | None = None,
    ) -> Distribution:
        """With no data, the peers use their own files."""
        check_roles_have_effect(self.settings, data.encoding.roles if data else self.read.roles)
        count = len(peers)
        members, shards = [], []
        parts = self.split(data, count) if data else None
        for i, share in enumerate(shares or [1 / count] * count):
            address, name, via = peers[i]
            member, shard = Member(str(name), address, share, via=via), None
            if parts:
                shard = encode_shard(parts[i])
                if len(shard) > MAX_SHARD_BYTES:
                    raise InputError(f"a shard is over {MAX_SHARD_BYTES >> 30} GiB: use more peers")
                member = replace(
                    member,
                    rows=len(parts[i].y),
                    shard_digest=shard_digest(shard),
                    shard_number=i,
                    shard_crc=zlib.crc32(shard),
                )
            members.append(member)
            shards.append(shard)
        job = Job(
            secrets.token_hex(JOB_ID_LENGTH // 2),
            self.settings,
            tuple(members),
            graph.network,
            data.encoding if data else None,
            self.read,
            data_name=self._name_of(data),
            partition=self.partition if data else "",
            seed=self.seed,
            link_delay=self.link_delay,
            analysis=self.analysis,
            warm=self.warm,
        )
        return Distribution(job, graph.placements, shards)

    def _name_of(self, data: Dataset | None) -> str:
        if data is not None:
            return data.name.encode(errors="replace").decode()  # it need not be valid UTF-8
        return "the peers' own problems" if self.analysis == SOLVE else "the peers' own files"
