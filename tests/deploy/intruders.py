"""Callers that a peer with TLS must turn away, in the middle of a job."""

import grpc
import pytest

from dsadmm.wire.channels import CHANNEL_OPTIONS, dial
from dsadmm.wire.generated import control_pb2 as pb
from dsadmm.wire.generated.control_pb2_grpc import ControlStub
from dsadmm.wire.tls import Credentials
from dsadmm_orchestrator.certificates import Authority, Holder
from dsadmm_peer.greeting import Greeting
from dsadmm_peer.link import EXCHANGE


def credentials(folder):
    return Credentials.load(str(folder), None, None, None)


def refusal(call):
    with pytest.raises(grpc.RpcError) as caught:
        call()
    return caught.value


def check_refusals(pki, address, job, *, target, neighbour, impostor):
    """`target` listens at `address`. `impostor`, a valid peer, claims to be its `neighbour`."""
    greeting = Greeting(job, 0, neighbour, "0" * 16).to_metadata()

    def calls(channel):
        control = ControlStub(channel)
        return [
            lambda: list(channel.stream_stream(EXCHANGE)(iter([]), metadata=greeting, timeout=60)),
            lambda: control.Cancel(pb.CancelRequest(job=job), timeout=60),
            lambda: control.Assign(iter([]), timeout=60),
            lambda: control.Start(pb.StartRequest(job=job), timeout=60),
            lambda: control.Status(pb.StatusRequest(), timeout=60),
            lambda: list(control.Result(pb.ResultRequest(job=job), timeout=60)),
        ]

    # These trust the peer's CA and expect its name, so it is the peer that refuses.
    ca, other = (pki / "ca.crt").read_bytes(), pki.parent / "stranger"
    Authority.create().issue(Holder(neighbour, operator=True), 1, other)
    foreign = [(other / name).read_bytes() for name in ("tls.key", "tls.crt")]
    options = [*CHANNEL_OPTIONS, ("grpc.ssl_target_name_override", target)]
    for channel in (
        grpc.insecure_channel(address, CHANNEL_OPTIONS),
        grpc.secure_channel(address, grpc.ssl_channel_credentials(ca), options),
        grpc.secure_channel(address, grpc.ssl_channel_credentials(ca, *foreign), options),
    ):
        with channel:
            assert {refusal(call).code() for call in calls(channel)} == {
                grpc.StatusCode.UNAVAILABLE
            }

    with dial(address, credentials(pki / impostor), target) as channel:
        errors = [refusal(call) for call in calls(channel)]
    assert {error.code() for error in errors} == {grpc.StatusCode.PERMISSION_DENIED}
    assert "its certificate" in errors[0].details()
