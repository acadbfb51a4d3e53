"""Plans, outcomes, checkpoints and journals, in the forms that are sent and stored."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict

import numpy as np
from google.protobuf.message import DecodeError

from dsadmm.data import Encoding, ReadOptions
from dsadmm.errors import BadMessage, InputError
from dsadmm.job.findings import Findings
from dsadmm.job.outcome import Outcome, Status
from dsadmm.job.plan import FIT, LONGEST_LINK_DELAY, Job, Member, Plan
from dsadmm.limits import MAX_PEERS
from dsadmm.notices import notice_keys, read_notices
from dsadmm.protocol.graph import GraphFacts, Network, Placement
from dsadmm.protocol.messages import JOB_ID_LENGTH, Payload
from dsadmm.protocol.node import Checkpoint
from dsadmm.protocol.packing import pack, unpack
from dsadmm.settings import Settings
from dsadmm.wire.addresses import split_address
from dsadmm.wire.codec import decode_arrays, encode_arrays
from dsadmm.wire.generated import job_pb2 as pb
from dsadmm.wire.generated.control_pb2 import EvaluateRequest
from dsadmm.wire.template import FLOAT


def job_to_wire(job: Job) -> pb.Job:
    network, facts = job.network, job.network.facts
    return pb.Job(
        id=job.id,
        revision=job.revision,
        settings_json=json.dumps(job.settings.changed()),
        read_options_json=json.dumps(job.read.to_json()),
        encoding_json=_encoding_text(job.encoding),
        members=[pb.Member(**asdict(member)) for member in job.members],
        network=pb.Network(
            spec=network.spec,
            generated=network.generated,
            ends=[end for edge in network.edges for end in edge],
            weights=network.weights,
            lambda_2=facts.lambda_2,
            lambda_min=facts.lambda_min,
            depth=facts.depth,
        ),
        data_name=job.data_name,
        partition=job.partition,
        seed=job.seed,
        left_out=job.left_out,
        link_delay=job.link_delay,
        analysis="" if job.analysis == FIT else job.analysis,
        warm=job.warm,
    )


def job_from_wire(wire: pb.Job) -> Job:
    with _malformed("job"):
        graph, ends = wire.network, list(wire.network.ends)
        facts = GraphFacts(len(wire.members), graph.lambda_2, graph.lambda_min, graph.depth)
        edges = tuple(zip(ends[::2], ends[1::2], strict=True))
        return Job(
            wire.id,
            Settings.from_json(json.loads(wire.settings_json)),
            tuple(
                Member(
                    m.name,
                    m.address,
                    m.share,
                    m.rows,
                    m.shard_digest,
                    m.shard_number,
                    m.shard_crc if m.HasField("shard_crc") else None,
                    m.via,
                )
                for m in wire.members
            ),
            Network(graph.spec, graph.generated, edges, tuple(graph.weights), facts),
            _encoding(wire.encoding_json),
            decode_read_options(wire.read_options_json),
            wire.revision,
            wire.data_name,
            wire.partition,
            wire.seed,
            tuple(wire.left_out),
            wire.link_delay,
            wire.analysis or FIT,
            wire.warm,
        )


def decode_read_options(text: str) -> ReadOptions:
    with _malformed("request"):
        return ReadOptions.from_json(json.loads(text))


def decode_evaluation_request(data: bytes) -> tuple[ReadOptions, str, str]:
    """The reading options, what to call the peer, and the model as JSON."""
    with _malformed("request"):
        wire = EvaluateRequest.FromString(data)
    return decode_read_options(wire.read_options_json), wire.name[:300], wire.model_json


def encode_plan(job: pb.Job, placement: Placement) -> bytes:
    return pb.Plan(job=job, seat=pb.Seat(**asdict(placement))).SerializeToString()


def decode_plan(data: bytes) -> Plan:
    with _malformed("plan"):
        wire = pb.Plan.FromString(data)
    placement = wire.seat
    parent = placement.parent if placement.HasField("parent") else None
    row = dict(sorted(placement.row.items()))
    plan = Plan(
        job_from_wire(wire.job),
        Placement(placement.index, row, parent, tuple(placement.children), placement.level),
    )
    _check_plan(plan)
    return plan


def outcome_to_wire(outcome: Outcome) -> pb.Outcome:
    arrays = {"history": outcome.history, "model": outcome.model, "tally": outcome.tally}
    arrays |= pack(outcome.findings).arrays
    return pb.Outcome(
        status=outcome.status,
        reason=outcome.reason,
        bad_input=outcome.bad_input,
        rounds=outcome.rounds,
        iterations=outcome.iterations,
        epoch=outcome.epoch,
        objective=outcome.objective,
        encoding_json=_encoding_text(outcome.encoding),
        chosen_json=json.dumps(outcome.chosen),
        lower_bound=outcome.lower_bound,
        certified=outcome.certified,
        variables_json=json.dumps(outcome.variables) if outcome.variables else "",
        **notice_keys(outcome.notices),
        arrays=encode_arrays({k: v for k, v in arrays.items() if v is not None}),
    )


def outcome_from_wire(wire: pb.Outcome) -> Outcome:
    with _malformed("outcome"):
        arrays = decode_arrays(wire.arrays)
        entries = [
            {"code": d.code, "severity": d.severity, "text": d.text} for d in wire.diagnostics
        ]
        return Outcome(
            Status(wire.status),
            wire.rounds,
            wire.iterations,
            wire.epoch,
            arrays["history"],
            wire.reason,
            wire.bad_input,
            arrays.get("model"),
            wire.objective if wire.HasField("objective") else None,
            arrays.get("tally"),
            _encoding(wire.encoding_json),
            json.loads(wire.chosen_json),
            wire.lower_bound if wire.HasField("lower_bound") else None,
            wire.certified,
            tuple(read_notices({"notices": list(wire.notices), "diagnostics": entries})),
            unpack(Findings, Payload(arrays)),
            {name: tuple(shape) for name, shape in json.loads(wire.variables_json or "{}").items()},
        )


def encode_outcome(outcome: Outcome) -> bytes:
    return outcome_to_wire(outcome).SerializeToString()


def decode_outcome(data: bytes) -> Outcome:
    with _malformed("outcome"):
        return outcome_from_wire(pb.Outcome.FromString(data))


def encode_checkpoint(checkpoint: Checkpoint) -> bytes:
    return pb.Checkpoint(
        epoch=checkpoint.epoch,
        rounds=checkpoint.rounds,
        iterations=checkpoint.iterations,
        books=encode_arrays(checkpoint.stats),
    ).SerializeToString()


def decode_checkpoint(data: bytes) -> Checkpoint:
    with _malformed("checkpoint"):
        wire = pb.Checkpoint.FromString(data)
    return Checkpoint(wire.epoch, wire.rounds, wire.iterations, decode_arrays(wire.books))


def encode_journal_entry(entry: Payload) -> list[bytes | memoryview]:
    """A line of JSON with the text and the shapes, then the numbers, which are not copied."""
    shapes = {name: array.shape for name, array in entry.arrays.items()}
    head = json.dumps({"text": entry.text, "shapes": shapes})
    numbers = (np.ascontiguousarray(array, FLOAT).data for array in entry.arrays.values())
    return [head.encode() + b"\n", *numbers]


def decode_journal_entry(data: bytes | bytearray) -> Payload:
    with _malformed("journal entry"):
        start = data.index(b"\n") + 1
        head, arrays = json.loads(data[:start]), {}
        for name, shape in head["shapes"].items():
            numbers = np.frombuffer(data, FLOAT, math.prod(shape), start)
            arrays[name], start = numbers.astype(float).reshape(shape), start + numbers.nbytes
        return Payload(arrays, head["text"])


def _encoding_text(encoding: Encoding | None) -> str:
    return "" if encoding is None else json.dumps(encoding.to_json())


def _encoding(text: str) -> Encoding | None:
    return Encoding.from_json(json.loads(text)) if text else None


@contextmanager
def _malformed(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (DecodeError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise BadMessage(f"the {what} is malformed: {error}") from None


def _check_plan(plan: Plan) -> None:
    job, placement = plan.job, plan.placement
    # The id becomes a folder's name, and the addresses are dialled.
    if not re.fullmatch(f"[0-9a-f]{{{JOB_ID_LENGTH}}}", job.id):
        raise BadMessage(f"a job's id must be {JOB_ID_LENGTH} hexadecimal digits")
    if not 1 <= len(job.members) <= MAX_PEERS:
        raise BadMessage(f"a job has from 1 to {MAX_PEERS} peers")
    for member in job.members:
        split_address(member.address)
        if not (
            member.name.isprintable() and 0 < len(member.name) < 300 and 0 <= member.share <= 1
        ):
            raise BadMessage("each peer needs a short, printable name and a share from 0 to 1")
    if not 0 <= job.link_delay <= LONGEST_LINK_DELAY:
        raise BadMessage(f"a job's link delay must be from 0 to {LONGEST_LINK_DELAY:g} seconds")
    weights = placement.row.values()
    if placement.index not in placement.row or max(placement.row) >= len(job.members):
        raise BadMessage("the row of W does not fit the job's peers")
    if not (min(weights) > 0 and math.isclose(sum(weights), 1)):
        raise BadMessage("the row of W must be positive and sum to 1")
    tree = {*placement.children, placement.parent} - {None}
    rooted = (placement.parent is None) == (placement.level == 0)
    deep = placement.level + bool(placement.children) <= job.network.facts.depth < len(job.members)
    if not (tree <= set(placement.neighbours) and rooted and deep):
        raise BadMessage("the spanning tree does not fit the row of W")
