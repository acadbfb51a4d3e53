"""gRPC channels and servers, with the defaults that would break a long job put right."""

from __future__ import annotations

from typing import Any

import grpc

from dsadmm.limits import CHUNK_BYTES
from dsadmm.wire.addresses import split_address
from dsadmm.wire.tls import Credentials

# Of the calls from operators. It stays, since a program written for any release must keep working.
PROTOCOL = "1"
# Of the rounds. It goes up when old and new peers could no longer finish a job together.
PEER_PROTOCOL = "3"
PROTOCOL_KEY = "dsadmm-protocol"
NAME_KEY, TOKEN_KEY = "dsadmm-name-bin", "dsadmm-token"

# A silent neighbour is noticed within the sum of these. gRPC's design allows no quicker pings.
_PING_MS, _SILENCE_MS = 10_000, 15_000

_BOTH_ENDS: list[tuple[str, Any]] = [
    ("grpc.keepalive_time_ms", _PING_MS),
    ("grpc.keepalive_timeout_ms", _SILENCE_MS),
    ("grpc.http2.ping_timeout_ms", _SILENCE_MS),  # the one that gRPC's core really applies
    # On a slow link a ping waits behind the data. A small fixed window keeps that queue short, and
    # makes the receiver speak after every piece, so that no ping is due while data flows.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 2 * CHUNK_BYTES),
    ("grpc.keepalive_permit_without_calls", 1),
    # A stream carries no data while a slow neighbour computes. Without these, pinging it then
    # either stops or ends in "too many pings".
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 1000),
    ("grpc.http2.max_ping_strikes", 0),
    # Less work for each message. grpc.minimal_stack would save more, but drops the size limit.
    ("grpc.enable_channelz", 0),
]

# With so_reuseport, two peers would silently share a port.
SERVER_OPTIONS = [*_BOTH_ENDS, ("grpc.so_reuseport", 0)]

CHANNEL_OPTIONS = [
    *_BOTH_ENDS,
    ("grpc.enable_http_proxy", 0),  # or http_proxy would capture even loopback
    ("grpc.enable_retries", 0),
    ("grpc.service_config_disable_resolution", 1),  # no DNS TXT look-up before connecting
    # A new channel then really connects anew, rather than share an old one's back-off.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.dns_min_time_between_resolutions_ms", 1000),
]


def dial(address: str, credentials: Credentials | None, name: str | None, api: Any = grpc) -> Any:
    """A channel of `api`, which is grpc or grpc.aio.

    With TLS, the other end's certificate must bear `name`, or else the address's host.
    """
    split_address(address)
    return _channel(f"dns:///{address}", credentials, name, CHANNEL_OPTIONS, api)


def dial_local(
    target: str, credentials: Credentials | None, name: str | None, address: str, api: Any
) -> Any:
    """A channel to a local socket, which leads to `address`."""
    authority = [] if credentials else [("grpc.default_authority", address)]
    return _channel(target, credentials, name, CHANNEL_OPTIONS + authority, api)


def _channel(
    target: str,
    credentials: Credentials | None,
    name: str | None,
    options: list[tuple[str, Any]],
    api: Any,
) -> Any:
    if credentials is None:
        return api.insecure_channel(target, options)
    override = [("grpc.ssl_target_name_override", name)] if name else []
    return api.secure_channel(target, credentials.channel(), options + override)
