"""An HTTP proxy's URL, and its answers."""

import asyncio
import base64

import pytest

from dsadmm.errors import InputError, PeerError
from dsadmm.wire.outbound import Proxy, open_outbound
from tests.deploy.pages import run
from tests.processes import BIN


def through_a_proxy_that_answers(answer):
    """The first bytes that come out of the tunnel."""

    async def serve(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(answer)
        writer.close()

    async def call():
        async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
            proxy = Proxy.parse(f"127.0.0.1:{server.sockets[0].getsockname()[1]}")
            async with open_outbound("127.0.0.1:1", proxy) as pipe:
                return await pipe.read()

    return asyncio.run(call())


@pytest.mark.parametrize(
    "head",
    [
        b"HTTP/1.0 200 Connection established\r\nProxy-agent: a\r\n\r\n",
        b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n\r\n",
        b"HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Hints\r\nLink: a\r\n\r\nHTTP/1.1 204\r\n\r\n",
        b"HTTP/1.0 200 OK\n\n",
    ],
)
def test_interim_answers_are_passed_over(head):
    assert through_a_proxy_that_answers(head + b"tunnel") == b"tunnel"


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 407 Who are you\r\n\r\n", "407 Who are you"),
        (b"HTTP/1.1 100 Continue\r\n\r\n", "no answer in HTTP"),
        (b"HTTP/1.1 101 Switching Protocols\r\n\r\n", "101"),
        (b"SSH-2.0 200 no proxy\r\n\r\n", "SSH"),
    ],
)
def test_a_refusal_is_quoted(answer, cause):
    with pytest.raises(PeerError, match=cause):
        through_a_proxy_that_answers(answer)


@pytest.mark.parametrize("password", ["12#x", "#x", "12?x", "12/x", "12\\x", "a b", "12/#"])
@pytest.mark.parametrize("scheme", ["http://", ""])
def test_a_sign_that_would_make_the_user_the_host_is_refused(scheme, password):
    with pytest.raises(InputError, match="percent-encode"):
        Proxy.parse(f"{scheme}localhost:{password}@127.0.0.1:3128")


def test_an_encoded_password_is_sent_as_it_was_meant():
    proxy = Proxy.parse("http://user:12%23x@y@127.0.0.1:3128/")
    assert (proxy.host, proxy.port) == ("127.0.0.1", 3128)
    assert base64.b64encode(b"user:12#x@y").decode() in proxy.authorization


def test_a_peer_refuses_such_a_url_without_quoting_it(tmp_path):
    flags = ["--via", "127.0.0.1:1", "--name", "a", "--state-dir", tmp_path]
    flags += ["--proxy", "http://localhost:1#hunter2@127.0.0.1:1"]
    done = run(BIN / "dsadmm-peer", *flags, check=False, timeout=60)
    assert done.returncode == 2 and "%23" in done.stderr and "hunter2" not in done.stderr
