"""A peer in the middle of a job is sent what no honest neighbour or operator would send."""

import dataclasses
import threading

import grpc
import numpy as np
import pytest

from dsadmm import InputError
from dsadmm.limits import MAX_FEATURES, MAX_SHARD_BYTES
from dsadmm.protocol.messages import Message, Payload
from dsadmm.settings import Settings
from dsadmm.wire.channels import dial
from dsadmm.wire.codec import serialize
from dsadmm.wire.documents import encode_plan, job_to_wire
from dsadmm.wire.generated.control_pb2 import AssignRequest
from dsadmm.wire.generated.control_pb2_grpc import ControlStub
from dsadmm.wire.generated.job_pb2 import Chunk
from dsadmm.wire.generated.neighbour_pb2 import UA, RoundMessage
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.planning import JobOptions
from dsadmm_orchestrator.jobs.routing import Endpoint
from dsadmm_peer.greeting import Greeting
from dsadmm_peer.link import EXCHANGE
from tests.delay_line import DelayLines
from tests.processes import Peers, dsadmm, results, wait_until


def refusal(channel, metadata, frame):
    with pytest.raises(grpc.RpcError) as caught:
        list(channel.stream_stream(EXCHANGE)(iter([frame]), metadata=metadata, timeout=30))
    return caught.value.details()


def test_bad_messages_are_refused_and_the_job_is_unharmed(peers, table, tmp_path):
    options = (table[0], "--topology", "ring", "--tol", 0, "--max-rounds", 600)
    with DelayLines([peer.address for peer in peers], 0.05) as lines:
        job = dsadmm("submit", *options, *lines.flags, "--detach").stdout.strip()
        wait_until(lambda: peers[2].status().rounds > 6, "the job is under way")
        hello = Greeting(job, 0, "site-1", "another")
        good = Message(job, 1, 1, "ua", np.ones((2, 6)))

        def frame(**changes):
            return serialize(good._replace(**changes))

        def greeting(**changes):
            return dataclasses.replace(hello, **changes).to_metadata()

        uneven = RoundMessage(job=job, epoch=1, round=1, ua=UA(u=bytes(48), a=bytes(47)))
        cases = [
            (greeting(), frame(vectors=np.ones((2, 7))), "wrong size"),
            (greeting(), uneven.SerializeToString(), "wrong size"),
            (greeting(), frame(vectors=np.full((2, 6), np.nan)), "NaN"),
            (greeting(), frame(payload=Payload({"x": np.array([np.inf])})), "NaN"),
            (greeting(), frame(job="f" * 12), "is for job"),
            (greeting(), frame(round=10**6), "too far ahead"),
            (greeting(), frame(epoch=0), "no round"),
            (greeting(), frame(epoch=2**60), "no round"),
            (greeting(), b"\xff" * 20, "not a RoundMessage"),
            (greeting(), RoundMessage(chunk=Chunk(total_bytes=2**50)).SerializeToString(), "limit"),
            (greeting(), bytes(5 << 20), "larger than max"),
            (greeting(name="site-0"), frame(), "not a neighbour"),
            (greeting(name="site-3"), frame(), "lower index"),
            (greeting(job="f" * 12), frame(), "has no job"),
            ((), frame(), "who is calling"),
            ((("dsadmm-protocol", "1"), *greeting()[1:]), frame(), "incompatible protocol"),
        ]
        with dial(peers[2].address, None, None) as channel:
            for metadata, sent, cause in cases:
                assert cause in refusal(channel, metadata, sent)

            silence = threading.Event()
            idle = [
                channel.stream_stream(EXCHANGE)(iter(silence.wait, True), metadata=greeting())
                for _ in range(4)
            ]
            assert all(call.initial_metadata() for call in idle)
            assert "too many streams" in refusal(channel, greeting(), frame())
            for call in idle:
                call.cancel()
            silence.set()
        assert peers[2].status().state == "running"
        lines.delay = 0
        dsadmm("result", *peers.flags[:2], "--wait", "--out", tmp_path, expect=3)

    dsadmm(
        "run",
        *options,
        "--peers",
        4,
        "--backend",
        "simulated",
        "--out",
        tmp_path / "twin",
        expect=3,
    )
    assert results(tmp_path)[1] == results(tmp_path / "twin")[1]
    assert peers[2].metrics()["dsadmm_refused_messages_total"] >= len(cases) - 1
    assert peers[2].metrics()["dsadmm_reconnects_total"] == 0


def test_bad_assignments_are_refused_and_leave_nothing(tmp_path):
    with Peers(tmp_path, 1) as (peer,), Fleet([peer.address]) as fleet:
        options = JobOptions(Settings())
        planned = options.plan(options.load(None), options.graph(1), [Endpoint(peer.address, "a")])
        (placement,), (shard,) = planned.placements, planned.shards

        def plan(placement=placement, **changes):
            return encode_plan(job_to_wire(dataclasses.replace(planned.job, **changes)), placement)

        socket = dataclasses.replace(planned.job.members[0], address=f"unix:{tmp_path}/socket")
        too_wide = shard[:16] + (MAX_FEATURES + 1).to_bytes(8, "little") + shard[24:]
        for sent, rows, cause in [
            (b"\xff\xff", shard, "malformed"),
            (plan(id="../../../abc"), shard, "hexadecimal"),
            (plan(members=(socket,)), shard, "not an address"),
            (plan(placement=dataclasses.replace(placement, row={0: 0.5})), shard, "sum to 1"),
            (plan(settings=Settings(loss="os.system")), shard, "os.system"),
            (plan(encoding=None), None, "no file of its own"),
            (plan(), shard[:-8], "wrong size"),
            (plan(), shard[:-8] + bytes(8), "not the one"),
            (plan(), too_wide, "over the limit"),
        ]:
            with pytest.raises(InputError, match=cause):
                fleet.named[0].assign(sent, rows)

        whole = AssignRequest(plan=Chunk(total_bytes=len(plan()), data=plan()))
        huge = AssignRequest(shard=Chunk(total_bytes=MAX_SHARD_BYTES + 1))
        with dial(peer.address, None, None) as channel, pytest.raises(grpc.RpcError, match="limit"):
            ControlStub(channel).Assign(iter([whole, huge]))
        assert peer.status().state == "idle"
        assert not list((peer.state / "jobs").iterdir())
