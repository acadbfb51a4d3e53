"""The image's health check: ask this container's peer, with the options in the environment."""

import sys

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from dsadmm.errors import InputError
from dsadmm.wire.addresses import join_address, split_address
from dsadmm.wire.channels import dial, dial_local
from dsadmm.wire.pipes import own_socket
from dsadmm.wire.tls import Credentials
from dsadmm_peer.options import parse

_SECONDS = 10


def trouble() -> str | None:
    try:
        options = parse(["--insecure"])
        credentials = Credentials.load(*options.tls)
        name = credentials.name if credentials else None
        if options.listen is None:
            channel = dial_local(
                own_socket(options.state_dir)[1], credentials, name, "localhost", grpc
            )
        else:
            host, port = split_address(options.listen)
            channel = dial(
                join_address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port),
                credentials,
                name,
            )
        with channel:
            answer = HealthStub(channel).Check(HealthCheckRequest(), timeout=_SECONDS)
    except (InputError, OSError) as error:
        return str(error)
    except grpc.RpcError as error:
        return f"the peer does not answer: {error.details()}"
    return None if answer.status == HealthCheckResponse.SERVING else "the peer is stopping"


if __name__ == "__main__":
    sys.exit(trouble())
