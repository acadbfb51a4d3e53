"""Run the client's side of TLS without gRPC, and explain why a handshake failed.

gRPC's own TLS has two limits. It does not check revocation lists. And the host name that it sends
to the server (SNI) must be the name that it expects in the certificate. Where either limit matters,
this module secures the connection, and gRPC sends plaintext into it through a private socket.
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
_RECORD_BYTES = 1 << 14  # the most that one TLS record holds
# OpenSSL's X509_V_ERR codes.
_NOT_YET_VALID = 9
_EXPIRED = 10
_WRONG_PURPOSE = 26


class TlsError(PeerError):
    """The other end answered, but the two could not agree to trust each other."""


async def secured(pipe: Pipe, credentials: Credentials, host: str | None, name: str | None) -> Pipe:
    """Start TLS over a pipe, and return a pipe for the plaintext.

    `host` is sent as SNI. The server's certificate must be for `name`, unless that is None.
    """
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
        self._pipe = pipe
        self._sending = asyncio.Lock()
        self._incoming = ssl.MemoryBIO()
        self._outgoing = ssl.MemoryBIO()
        self.tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname=host)

    async def read(self) -> bytes:
        try:
            return await self.run(lambda: self.tls.read(_RECORD_BYTES))
        except (ssl.SSLEOFError, ssl.SSLZeroReturnError):
            return b""

    async def write(self, data: bytes) -> None:
        await self.run(lambda: self.tls.write(data))

    async def run(self, operation: Callable[[], T]) -> T:
        """Run a TLS operation, moving bytes between OpenSSL and the pipe until it succeeds."""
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
    """Raise TlsError if the server's certificate is revoked, or is not for `name`.

    The handshake itself checks neither.
    """
    from dsadmm.wire import pki

    # Before Python 3.13, only this inner object gives the chain.
    chain = [each.public_bytes().encode() for each in connection._sslobj.get_verified_chain()]
    if credentials.is_revoked(chain):
        raise TlsError("its certificate is revoked")
    if name is None:
        return
    identity = pki.identity(chain[0])
    certified = (*identity.names, *identity.addresses)
    wildcard = "*." + name.partition(".")[2]
    if not any(same_name(each, name) or same_name(each, wildcard) for each in certified):
        raise TlsError(
            f"its certificate is not for {name}. Check the address, and name the peer as its "
            "certificate does (in an inventory, if that name is not its host's)"
        )


def explain_handshake(
    address: str, server_name: str | None, credentials: Credentials | None
) -> str | None:
    """Connect once more to learn why a connection failed. Return None if TLS is not the cause.

    gRPC itself says little more than "socket closed".
    """
    host, port = split_address(address)
    expected = server_name or host
    deadline = time.monotonic() + _PROBE_SECONDS
    context = credentials.current().client_context if credentials else _anonymous_context()
    handshake_done = False
    try:
        with socket.create_connection((host, port), _PROBE_SECONDS / 2) as plain:
            plain.settimeout(max(deadline - time.monotonic(), 0.1) / 2)
            with context.wrap_socket(plain, server_hostname=expected) as secure:
                handshake_done = True
                if credentials is not None:
                    _check_certificate(secure, expected, credentials)
                    # In TLS 1.3 the server judges the client's certificate after the handshake.
                    if secure.recv(1):
                        return None
    except TlsError as error:
        return str(error)
    except (ValueError, OSError) as error:
        cause = _explain_failure(error, credentials) if credentials else None
        if cause:
            return cause
        if not handshake_done or isinstance(error, TimeoutError):
            return None
    # The server speaks TLS. Either the caller does not, or its certificate was refused.
    if credentials is None:
        return "it requires TLS. Give --tls-dir with a certificate from its CA"
    return (
        f"it refused the certificate {credentials.paths.certificate}. "
        "Check that it trusts the CA that signed it, and that its clock is right"
    )


def _anonymous_context() -> ssl.SSLContext:
    """Return a context that checks no certificate, to learn whether a server speaks TLS.

    No data is ever sent with it.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_alpn_protocols(["h2"])
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context


def _explain_failure(error: Exception, credentials: Credentials) -> str | None:
    """Put the client's handshake error into words. Return None if it has no known TLS cause."""
    if getattr(error, "reason", None) in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
        return "it does not use TLS. Start it with --tls-dir"
    if not isinstance(error, ssl.SSLCertVerificationError):
        return None
    if error.verify_code == _EXPIRED:
        return "its certificate has expired. Renew it"
    if error.verify_code == _NOT_YET_VALID:
        return "its certificate is not valid yet. Check the clocks"
    if error.verify_code == _WRONG_PURPOSE:
        return "its certificate is not one for a server"
    return f"its certificate is not from the CA in {credentials.paths.ca} ({error.verify_message})"
