"""The calling end's TLS, where gRPC's own won't do, and why a handshake failed.

gRPC knows no revocation lists, and sends as SNI only the name that it checks. So such a
connection is secured here, and gRPC speaks plaintext into it through a private socket.
"""

from __future__ import annotations

import asyncio
import socket
import ssl
import time
from collections.abc import Callable
from typing import Any, TypeVar

from dsadmm.errors import PeerError
from dsadmm.wire.addresses import split_address
from dsadmm.wire.pipes import Pipe
from dsadmm.wire.tls import Credentials, same_name

T = TypeVar("T")

_PROBE_SECONDS = 2.0
_RECORD_BYTES = 1 << 14
# OpenSSL's X509_V_ERR codes.
_NOT_YET_VALID, _EXPIRED, _WRONG_PURPOSE = 9, 10, 26


class TlsError(PeerError):
    """The other end answered, but the two could not agree to trust each other."""


async def secured(pipe: Pipe, credentials: Credentials, host: str | None, name: str | None) -> Pipe:
    """Run TLS inside a pipe. `host` is sent as SNI, and the certificate must bear `name`."""
    session = _Session(pipe, credentials.current().client_context, host)
    try:
        await session.run(session.tls.do_handshake)
    except ssl.SSLError as error:
        raise TlsError(_explain_failure(error, credentials) or str(error)) from None
    _check_certificate(session.tls, name, credentials)
    return Pipe(session.read, session.write)


class _Session:
    """A TLS client whose bytes go through a pipe. One task may read while another writes."""

    def __init__(self, pipe: Pipe, context: ssl.SSLContext, host: str | None) -> None:
        self._pipe, self._sending = pipe, asyncio.Lock()
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self.tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname=host)

    async def read(self) -> bytes:
        try:
            return await self.run(lambda: self.tls.read(_RECORD_BYTES))
        except (ssl.SSLEOFError, ssl.SSLZeroReturnError):
            return b""

    async def write(self, data: bytes) -> None:
        await self.run(lambda: self.tls.write(data))

    async def run(self, operation: Callable[[], T]) -> T:
        """Try an operation until OpenSSL has the bytes that it needs, and send what it makes."""
        while True:
            try:
                result = operation()
            except ssl.SSLWantReadError:
                await self._send()
                await self._receive()
            else:
                await self._send()
                return result

    async def _send(self) -> None:
        if data := self._outgoing.read():
            async with self._sending:  # the lock is fair, so records leave in order
                await self._pipe.write(data)

    async def _receive(self) -> None:
        if data := await self._pipe.read():
            self._incoming.write(data)
        else:
            self._incoming.write_eof()


def _check_certificate(connection: Any, name: str | None, credentials: Credentials) -> None:
    """Check what the handshake has not: revocation, and the name."""
    from dsadmm.wire import pki

    # Before Python 3.13, only this inner object gives the chain.
    chain = [each.public_bytes().encode() for each in connection._sslobj.get_verified_chain()]
    if credentials.is_revoked(chain):
        raise TlsError("its certificate is revoked")
    if name is None:
        return
    own, wildcard = pki.identity(chain[0]), "*." + name.partition(".")[2]
    borne = (*own.names, *own.addresses)
    if not any(same_name(each, name) or same_name(each, wildcard) for each in borne):
        raise TlsError(
            f"its certificate is not for {name}. Check the address, and name the peer as its "
            "certificate does (in an inventory, if that name is not its host's)"
        )


def explain_handshake(
    address: str, server_name: str | None, credentials: Credentials | None
) -> str | None:
    """Why a connection failed, if TLS is the cause. gRPC says little more than "socket closed"."""
    host, port = split_address(address)
    expected, deadline = server_name or host, time.monotonic() + _PROBE_SECONDS
    context = credentials.current().client_context if credentials else _anonymous_context()
    shaken = False
    try:
        with socket.create_connection((host, port), _PROBE_SECONDS / 2) as plain:
            plain.settimeout(max(deadline - time.monotonic(), 0.1) / 2)
            with context.wrap_socket(plain, server_hostname=expected) as secure:
                shaken = True
                if credentials is not None:
                    _check_certificate(secure, expected, credentials)
                    # In TLS 1.3 the server judges the client's certificate after the handshake.
                    if secure.recv(1):
                        return None
    except TlsError as error:
        return str(error)
    except (ValueError, OSError) as error:
        cause = _explain_failure(error, credentials) if credentials else None
        if cause or not shaken or isinstance(error, TimeoutError):
            return cause
    if credentials is None:
        return "it requires TLS. Give --tls-dir with a certificate from its CA"
    return (
        f"it refused the certificate {credentials.paths.certificate}. "
        "Check that it trusts the CA that signed it, and that its clock is right"
    )


def _anonymous_context() -> ssl.SSLContext:
    """It serves only to learn whether the other end speaks TLS. Nothing is sent with it."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_alpn_protocols(["h2"])
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


def _explain_failure(error: Exception, credentials: Credentials) -> str | None:
    """What an error in our side of a handshake means, if it is about TLS."""
    if getattr(error, "reason", None) in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
        return "it does not use TLS. Start it with --tls-dir"
    if not isinstance(error, ssl.SSLCertVerificationError):
        return None
    return {
        _EXPIRED: "its certificate has expired. Renew it",
        _NOT_YET_VALID: "its certificate is not valid yet. Check the clocks",
        _WRONG_PURPOSE: "its certificate is not one for a server",
    }.get(
        error.verify_code,
        f"its certificate is not from the CA in {credentials.paths.ca} ({error.verify_message})",
    )
