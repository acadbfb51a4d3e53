"""Connections that gRPC can't make itself: through a proxy, or with SNI apart from the name."""

from __future__ import annotations

import asyncio
import base64
import contextlib
import ssl
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from dsadmm.errors import InputError, PeerError
from dsadmm.wire.addresses import join_address, split_address
from dsadmm.wire.pipes import Pipe
from dsadmm.wire.tls import Credentials, client_context, explain_failure, wrong_name

_OPEN_SECONDS = 20.0


@dataclass(frozen=True)
class Proxy:
    """An HTTP proxy that takes CONNECT."""

    host: str
    port: int
    authorization: str = field(repr=False)  # a header line, or none

    @classmethod
    def parse(cls, url: str) -> Proxy:
        with contextlib.suppress(ValueError):
            parts = urlsplit(url if "://" in url else f"http://{url}")
            if parts.scheme == "http" and parts.hostname and parts.path in ("", "/"):
                secret = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
                line = (
                    f"Proxy-Authorization: Basic {base64.b64encode(secret.encode()).decode()}\r\n"
                )
                return cls(parts.hostname, parts.port or 80, line if parts.username else "")
        raise InputError("--proxy must be written http://[USER:PASSWORD@]HOST:PORT")

    async def connect(self, address: str) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        label = f"the proxy {join_address(self.host, self.port)}"
        try:
            reader, writer = await asyncio.open_connection(self.host, self.port)
        except OSError as error:
            raise PeerError(f"{label} can't be reached: {error.strerror or error}") from None
        with contextlib.ExitStack() as failing:
            failing.callback(writer.close)
            head = f"CONNECT {address} HTTP/1.1\r\nHost: {address}\r\n{self.authorization}\r\n"
            writer.write(head.encode())
            try:
                status = (await reader.readuntil(b"\r\n\r\n")).partition(b"\r\n")[0]
            except (EOFError, asyncio.LimitOverrunError):
                status = b"no answer in HTTP"
            if not status.partition(b" ")[2].startswith(b"2"):
                raise PeerError(
                    f"{label} refused to connect to {address}: {status[:80].decode('latin-1')!r}"
                )
            failing.pop_all()
        return reader, writer


@contextlib.asynccontextmanager
async def open_outbound(
    address: str, name: str | None, credentials: Credentials | None, proxy: Proxy | None
) -> AsyncIterator[Pipe]:
    """With TLS, the host is sent as SNI, and the certificate must be the CA's and bear `name`."""
    host, port = split_address(address)
    with contextlib.ExitStack() as stack:
        async with asyncio.timeout(_OPEN_SECONDS):
            reader, writer = await (
                proxy.connect(address) if proxy else asyncio.open_connection(host, port)
            )
            stack.callback(writer.close)
            if credentials is not None:
                context = client_context(credentials)
                context.check_hostname = False
                try:
                    await writer.start_tls(context, server_hostname=host)
                except ssl.SSLError as error:
                    raise PeerError(
                        explain_failure(error, host, credentials) or str(error)
                    ) from None
                _check(writer.get_extra_info("ssl_object").getpeercert(True), name, credentials)
        yield Pipe.of_socket(reader, writer)


def _check(certificate: bytes, name: str | None, credentials: Credentials) -> None:
    from dsadmm.wire import pki

    own = pki.identity(ssl.DER_cert_to_PEM_cert(certificate).encode())
    if own.serial in credentials.current().revoked:
        raise PeerError("its certificate is revoked")
    names = {each.lower() for each in (*own.names, *own.addresses)}
    if name and names.isdisjoint({name.lower(), "*." + name.lower().partition(".")[2]}):
        raise PeerError(wrong_name(name))
