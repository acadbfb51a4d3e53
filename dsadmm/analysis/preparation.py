"""A fit's first stage: agree on the data, and state the problem in the agreed terms."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from dsadmm.algorithms.compatibility import check, task_for
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.analysis.coordinates import Coordinates, outputs_of, unpenalised_features
from dsadmm.analysis.observations import Observations, with_kind_of_errors
from dsadmm.data import Encoding
from dsadmm.errors import InputError
from dsadmm.job.plan import Job, Plan
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol.stages import Gather, Stage, Sum, Total
from dsadmm.settings import Settings

if TYPE_CHECKING:
    from dsadmm.data.sites.site import Site

Holding: TypeAlias = "Shard | Site"  # a peer's rows: sent to it, or its own


@dataclass(frozen=True)
class Summaries:
    """The term of the data sum: a summary of some sites' columns and labels, as JSON."""

    text: str

    def merge(self, other: Summaries) -> Summaries:
        from dsadmm.data.sites.summary import merge_summaries

        return Summaries(merge_summaries(self.text, other.text))


@dataclass(frozen=True)
class Agreement:
    """The answer to the data sum."""

    text: str  # the encoding, as JSON
    covariances: bool  # whether every site lets them leave


@dataclass(frozen=True)
class Prepared:
    """One peer's problem, ready to be solved."""

    coordinates: Coordinates  # holds the problem, and the way back to the data's own columns
    observations: Observations
    agreed: Encoding | None  # if the peers made it themselves
    folds: int  # 0 without cross-validation
    sums: int  # how many the preparation has taken


def prepare(plan: Plan, source: Holding) -> Stage[Prepared]:
    """Make this peer's problem. Sites with their own files first agree on how to encode them."""
    job = plan.job
    settings = job.settings
    agreed = None
    sums = 0
    if isinstance(source, Shard):
        shard = source
        rows = [member.rows for member in job.members]
    else:
        own_summary = Summaries(source.summary())
        agreement = yield from Gather(own_summary, partial(_settle, job), Agreement)
        sums += 1
        agreed = Encoding.from_json(json.loads(agreement.text))
        if not (agreement.covariances and source.restrictions.covariances):
            settings = _without_covariances(settings)
        source.check_agreed(agreed, agreed.features * outputs_of(settings, agreed))
        shard = source.encode(agreed)
        rows = rows_used(agreed, job)

    # The simulator may be given bare shards.
    encoding = agreed or job.encoding or Encoding("arrays", shard.X.shape[1], sum(rows))
    outputs = outputs_of(settings, encoding)
    folds = len(encoding.folds) or task_for(settings).folds
    check(job.settings if settings.is_baseline else settings, encoding.features * outputs)
    if settings.cv == "column" and not folds:
        raise InputError("--cv column needs --fold-column")
    if settings.cv == "sites":
        shard = replace(shard, folds=np.full(len(shard.y), plan.placement.index))
        folds = len(rows)
    if encoding.weight and not len(shard.y):  # so that its terms have the same parts as the others'
        shard = replace(shard, weights=np.zeros(0))
    settings = with_kind_of_errors(settings, encoding)
    observations = Observations(shard, settings.weight_kind)
    shard = observations.shard
    problem = LocalProblem(settings, shard, sum(rows), plan.member.share, job.network.facts)

    weight = encoding.weight
    if weight and job.left_out and not agreed:  # it still counts the rows of the peers left out
        own = 0.0 if shard.weights is None else float(shard.weights.sum())
        total = yield from Sum.of(Total(own))
        weight = total.value
        sums += 1
    mean_weight = (weight or sum(rows)) / sum(rows)
    problem = replace(
        problem, mean_weight=mean_weight, classes=len(encoding.classes), outputs=outputs
    )
    # For each site that has rows, whether it is this one.
    is_own_site = [i == plan.placement.index for i, count in enumerate(rows) if count]
    coordinates = Coordinates(problem, unpenalised_features(settings, encoding), is_own_site)
    return Prepared(coordinates, observations, agreed, folds, sums)


def rows_used(agreed: Encoding, job: Job) -> list[int]:
    """Return how many rows each of the job's sites uses, under the encoding that they agreed on."""
    used = {name: count for name, (count, _dropped) in agreed.sites.items()}
    return [used.get(member.name, 0) for member in job.members]


def _settle(job: Job, total: Summaries) -> Agreement:
    """Answer the data sum with an encoding that suits all the sites."""
    from dsadmm.data.sites.agreement import agree

    encoding, covariances = agree(total.text, job.read, task_for(job.settings))
    return Agreement(json.dumps(encoding.to_json()), covariances)


def _without_covariances(settings: Settings) -> Settings:
    """Return settings under which no product of two columns leaves a peer."""
    if settings.algorithm == "newton":
        raise InputError("--algorithm newton needs covariances, which a site's policy withholds")
    is_scalar = settings.metric == "scalar" or not settings.adaptive
    return replace(settings, metric="scalar" if is_scalar else "diagonal")
