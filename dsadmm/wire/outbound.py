"""Outgoing TCP connections, made directly or through an HTTP proxy."""

from __future__ import annotations

import asyncio
import base64
import contextlib
import re
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from dsadmm.errors import InputError, PeerError
from dsadmm.wire.addresses import join_address, split_address
from dsadmm.wire.pipes import Pipe

# Each of these ends a URL's host part, so in a password it would make the user's name the host.
_PROXY_URL = re.compile(r"http://[^/?#\\\s]+/?", re.IGNORECASE)
_STATUS_LINE = re.compile(rb"HTTP/\d(?:\.\d)? +(\d{3})\b")
_SWITCHING_PROTOCOLS = 101


@dataclass(frozen=True)
class Proxy:
    """An HTTP proxy that takes CONNECT."""

    host: str
    port: int
    authorization: str = field(repr=False)  # a header line, or none

    @classmethod
    def parse(cls, url: str) -> Proxy:
        """The URL may hold a password, so no error quotes it."""
        url = url.strip() if "://" in url else f"http://{url.strip()}"
        with contextlib.suppress(ValueError):
            parts = urlsplit(url)
            if _PROXY_URL.fullmatch(url) and parts.hostname and parts.port != 0:
                secret = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
                line = (
                    f"Proxy-Authorization: Basic {base64.b64encode(secret.encode()).decode()}\r\n"
                )
                return cls(parts.hostname, parts.port or 80, line if parts.username else "")
        raise InputError(
            "--proxy must be written http://[USER:PASSWORD@]HOST:PORT. In the user and the "
            "password, percent-encode any sign: # is %23, ? is %3F, / is %2F and a space is %20"
        )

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
            code, line = await _read_answer(reader)
            while 100 <= code < 200 and code != _SWITCHING_PROTOCOLS:  # these are only interim
                code, line = await _read_answer(reader)
            if not 200 <= code < 300:
                raise PeerError(f"{label} refused to connect to {address}: {line[:80]!r}")
            failing.pop_all()
        return reader, writer


async def _read_answer(reader: asyncio.StreamReader) -> tuple[int, str]:
    """Read one answer's head. Return its status code, or 0 if it has none, and its first line."""
    try:
        first = await reader.readuntil(b"\n")
        status = _STATUS_LINE.match(first)
        while status and (await reader.readuntil(b"\n")).strip():
            pass
    except (EOFError, asyncio.LimitOverrunError):
        return 0, "no answer in HTTP"
    return int(status[1]) if status else 0, first.decode("latin-1").strip()


@contextlib.asynccontextmanager
async def open_outbound(address: str, proxy: Proxy | None) -> AsyncIterator[Pipe]:
    if proxy is None:
        reader, writer = await asyncio.open_connection(*split_address(address))
    else:
        reader, writer = await proxy.connect(address)
    with contextlib.closing(writer):
        yield Pipe.of_socket(reader, writer)
