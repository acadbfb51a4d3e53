"""The gRPC server, from the first listen to a clean stop."""

from __future__ import annotations

import asyncio
import logging
import os
import signal
import socket
import sys

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from dsadmm.errors import InputError
from dsadmm.limits import MAX_OPEN_CALLS
from dsadmm.wire.addresses import join_address, split_address
from dsadmm.wire.channels import SERVER_OPTIONS
from dsadmm.wire.dialer import Dialer
from dsadmm.wire.generated.control_pb2_grpc import add_ControlServicer_to_server
from dsadmm.wire.generated.relay_pb2_grpc import add_RelayServicer_to_server
from dsadmm.wire.outbound import Proxy
from dsadmm.wire.pipes import own_socket
from dsadmm.wire.tls import Credentials, same_name
from dsadmm_peer.audit import Audit
from dsadmm_peer.control_service import ControlService
from dsadmm_peer.gate import Gate
from dsadmm_peer.holdings import Holdings
from dsadmm_peer.jobs import Jobs
from dsadmm_peer.neighbour_service import NeighbourService
from dsadmm_peer.options import Options
from dsadmm_peer.relay import Relay
from dsadmm_peer.routes import Routes
from dsadmm_peer.store import Store

log = logging.getLogger(__name__)

_SERVICES = ("dsadmm.v1.Control", "dsadmm.v1.Neighbour")
_GRACE_SECONDS = 0.2  # for the answers already on their way


async def serve(options: Options) -> None:
    credentials = Credentials.load(*options.tls)
    if credentials and options.name and not same_name(options.name, credentials.name):
        raise InputError(f"--name is {options.name}, but the certificate is for {credentials.name}")
    name = credentials.name if credentials else options.name
    holdings = Holdings.of(options, credentials is not None)
    server = grpc.aio.server(options=SERVER_OPTIONS, maximum_concurrent_rpcs=MAX_OPEN_CALLS)
    address = options.listen and _bind(server, options.listen, credentials)
    store = Store(options.state_dir)
    audit = Audit(options.state_dir)
    gate = Gate(credentials, options.operators, holdings.policy, audit)
    # Where the connections that a relay brings come in.
    own, target = own_socket(options.state_dir)
    _add_port(server, target, credentials)
    relay = Relay(own, gate) if options.relay else None
    dialer = Dialer(credentials, Proxy.parse(options.proxy) if options.proxy else None)
    jobs = Jobs(store, audit, name, holdings, Routes(dialer, own, name, options.via, relay))
    if metrics := options.metrics_listen:
        from dsadmm_peer.metrics import (
            serve_metrics,  # with an HTTP server, which is slow to import
        )

        metrics = serve_metrics(jobs, metrics, credentials)

    add_ControlServicer_to_server(ControlService(jobs, gate), server)
    server.add_generic_rpc_handlers([NeighbourService(jobs, gate).handler()])
    if relay:
        add_RelayServicer_to_server(relay, server)
    checks = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    for service in _SERVICES:
        await checks.set(service, health_pb2.HealthCheckResponse.SERVING)
    reflection.enable_server_reflection(
        (*_SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME), server
    )

    stopping = _stop_signal(options.child)
    jobs.recover()
    await server.start()
    ready = f"listening on {address}" if address else f"dialling out via {options.via}"
    ready += f", metrics on {metrics}" if metrics else ""
    log.info("%s%s", ready, " (mutual TLS)" if credentials else "")
    if options.child and not stopping.is_set():
        os.write(sys.stdout.fileno(), f"{address} {metrics}\n".encode())

    await stopping.wait()
    log.info("stopping")
    await checks.enter_graceful_shutdown()
    await jobs.stop()
    await server.stop(_GRACE_SECONDS)


def _add_port(server: grpc.aio.Server, target: str, credentials: Credentials | None) -> int:
    if credentials:
        return server.add_secure_port(target, credentials.server())
    return server.add_insecure_port(target)


def _bind(server: grpc.aio.Server, address: str, credentials: Credentials | None) -> str:
    host, port = split_address(address)
    try:
        # gRPC does not say why it can't bind, and is content with one of a name's addresses.
        family, *_, target = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        socket.create_server(target, family=family).close()
        return join_address(host, _add_port(server, address, credentials))
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or "Address already in use"
        raise InputError(
            f"can't listen on {address}: {cause.partition(' (while')[0]}. Choose another --listen"
        ) from None


def _stop_signal(child: bool) -> asyncio.Event:
    stopping = asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stopping.set)
    if child:
        # The parent never writes to this pipe, so it turns readable only when the parent is gone.
        def orphaned() -> None:
            loop.remove_reader(sys.stdin.fileno())
            stopping.set()

        loop.add_reader(sys.stdin.fileno(), orphaned)
    return stopping
