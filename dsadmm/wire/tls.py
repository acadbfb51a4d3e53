"""Mutual TLS: this end's credentials, who the other end is, and why a handshake failed.

`cryptography` is imported only once there is a certificate to read: plaintext peers start faster.
"""

from __future__ import annotations

import contextlib
import logging
import os
import socket
import ssl
import time
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import grpc

from dsadmm.errors import InputError
from dsadmm.wire.addresses import split_address

log = logging.getLogger(__name__)

# The names that Kubernetes gives to the parts of a TLS secret.
CA_FILE, CERTIFICATE_FILE, KEY_FILE = "ca.crt", "tls.crt", "tls.key"
REVOKED_FILE = "ca.crl"  # beside the CA's file, if there is one

_PROBE_SECONDS = 2.0
# OpenSSL's X509_V_ERR codes.
_NOT_YET_VALID, _EXPIRED, _WRONG_PURPOSE, _WRONG_NAME = 9, 10, 26, (62, 64)


@dataclass(frozen=True)
class _Files:
    """What a certificate's three files held at one moment, checked."""

    name: str  # the certificate's first DNS name, else its common name
    expires: float  # Unix time
    ca: bytes = field(repr=False)
    chain: bytes = field(repr=False)
    key: bytes = field(repr=False)
    revoked: frozenset[int]  # serial numbers

    @classmethod
    def read(cls, paths: tuple[Path, Path, Path]) -> _Files:
        from dsadmm.wire import pki

        trusted, chain = pki.read_certificates(paths[0]), pki.read_certificates(paths[1])
        private = pki.read_key(paths[2], chain[0], paths[1])
        pki.check_chain(chain, paths[1], trusted, paths[0])
        if not (names := pki.names(chain[0])):
            raise InputError(f"the certificate {paths[1]} has no DNS name and no common name")
        expires = chain[0].not_valid_after_utc.timestamp()
        listed = paths[0].with_name(REVOKED_FILE)
        revoked = frozenset(
            each.serial_number for each in pki.read_revoked(listed, [*trusted, *chain[1:]])
        )
        return cls(
            names[0], expires, pki.pem(*trusted), pki.pem(*chain), pki.key_pem(private), revoked
        )


class Credentials:
    """A CA, a certificate and its key. Renewed files are used from the next connection on."""

    def __init__(self, paths: tuple[Path, Path, Path]) -> None:
        self.paths = paths
        self._seen, self._files = self._stamps(), _Files.read(paths)
        self._serves = False
        self.name = self._files.name

    @classmethod
    def load(
        cls, directory: str | None, ca: str | None, cert: str | None, key: str | None
    ) -> Credentials | None:
        """From --tls-dir, --tls-ca, --tls-cert and --tls-key. A file named alone wins."""
        given = {"--tls-ca": ca, "--tls-cert": cert, "--tls-key": key}
        for flag, value in {"--tls-dir": directory, **given}.items():
            if value == "":  # an unset shell variable must not turn TLS off
                raise InputError(f"{flag} is empty")
        missing = [flag for flag, value in given.items() if value is None]
        if directory is None and len(missing) == len(given):
            return None
        if directory is None and missing:
            raise InputError(f"TLS needs {' and '.join(missing)} too, or else --tls-dir")
        folder = Path(directory or "")
        return cls(
            (
                Path(ca or folder / CA_FILE),
                Path(cert or folder / CERTIFICATE_FILE),
                Path(key or folder / KEY_FILE),
            )
        )

    @property
    def expires(self) -> float:
        return self.current().expires

    def current(self) -> _Files:
        """The newest files that can be used. A renewal that is half copied changes nothing."""
        if (stamps := self._stamps()) != self._seen:
            self._seen = stamps
            try:
                self._files = self._checked(_Files.read(self.paths))
                log.info("using the renewed certificate %s", self.paths[1])
            except InputError as error:
                log.warning("keeping the old certificate: %s", error)
        return self._files

    def server(self) -> grpc.ServerCredentials:
        self._serves = True
        served = self._checked(self._files)

        def configuration(files: _Files) -> Any:
            return grpc.ssl_server_certificate_configuration([(files.key, files.chain)], files.ca)

        def renewal() -> Any:
            nonlocal served
            before, served = served, self.current()
            return None if served is before else configuration(served)

        return grpc.dynamic_ssl_server_credentials(configuration(served), renewal, True)

    def channel(self) -> grpc.ChannelCredentials:
        files = self.current()
        return grpc.ssl_channel_credentials(files.ca, files.key, files.chain)

    def _checked(self, files: _Files) -> _Files:
        from dsadmm.wire import pki

        if files.name != self.name:
            raise InputError(f"{self.paths[1]} is now for {files.name}, not {self.name}")
        if self._serves:
            pki.check_serves(files.chain, self.paths[1])
        return files

    def _stamps(self) -> list[tuple[int, ...]]:
        paths = [*self.paths, *filter(os.path.exists, [self.paths[0].with_name(REVOKED_FILE)])]
        with contextlib.suppress(OSError):
            return [(s.st_ino, s.st_size, s.st_ctime_ns) for s in map(os.stat, paths)]
        return []


@dataclass(frozen=True)
class Caller:
    names: frozenset[str]
    operator: bool
    fingerprint: str = ""
    name: str = ""  # the first
    is_revoked: bool = False


def caller(context: Any, operators: Collection[str], credentials: Credentials) -> Caller:
    """Who is calling, by the certificate that gRPC verified. Without one, nobody."""
    from dsadmm.wire import pki

    presented = next(iter(context.auth_context().get("x509_pem_cert", ())), None)
    if not presented:
        return Caller(frozenset(), False)
    own = pki.identity(presented)
    names, is_revoked = frozenset(own.names), own.serial in credentials.current().revoked
    is_operator = own.is_operator or not names.isdisjoint(operators)
    return Caller(names, is_operator, own.fingerprint, "".join(own.names[:1]), is_revoked)


def explain_handshake(
    address: str, server_name: str | None, credentials: Credentials | None
) -> str | None:
    """Why a connection failed, if TLS is the cause. gRPC says little more than "socket closed"."""
    host, port = split_address(address)
    expected, deadline = server_name or host, time.monotonic() + _PROBE_SECONDS
    shaken = False
    try:
        context = client_context(credentials)
        with socket.create_connection((host, port), _PROBE_SECONDS / 2) as plain:
            plain.settimeout(max(deadline - time.monotonic(), 0.1) / 2)
            with context.wrap_socket(plain, server_hostname=expected) as secure:
                shaken = True
                # In TLS 1.3 the server judges the client's certificate after the handshake.
                if credentials is not None and secure.recv(1):
                    return None
    except (TimeoutError, ValueError, OSError) as error:
        cause = explain_failure(error, expected, credentials)
        if cause or not shaken or isinstance(error, TimeoutError):
            return cause
    if credentials is None:
        return "it requires TLS. Give --tls-dir with a certificate from its CA"
    return (
        f"it refused the certificate {credentials.paths[1]}. "
        "Check that it trusts the CA that signed it, and that its clock is right"
    )


def client_context(credentials: Credentials | None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_alpn_protocols(["h2"])
    if credentials is None:  # only to learn whether it speaks TLS: nothing is sent
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    else:
        context.load_verify_locations(cadata=credentials.current().ca.decode())
        context.load_cert_chain(*credentials.paths[1:], password="")
    return context


def wrong_name(expected: str) -> str:
    return (
        f"its certificate is not for {expected}. Check the address, and name the peer as its "
        "certificate does (in an inventory, if that name is not its host's)"
    )


def explain_failure(error: Exception, expected: str, credentials: Credentials | None) -> str | None:
    """What an error in our side of a handshake means, if it is about TLS."""
    if credentials is None:
        return None
    if getattr(error, "reason", None) in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
        return "it does not use TLS. Start it with --tls-dir"
    if not isinstance(error, ssl.SSLCertVerificationError):
        return None
    if error.verify_code in _WRONG_NAME:
        return wrong_name(expected)
    return {
        _EXPIRED: "its certificate has expired. Renew it",
        _NOT_YET_VALID: "its certificate is not valid yet. Check the clocks",
        _WRONG_PURPOSE: "its certificate is not one for a server",
    }.get(
        error.verify_code,
        f"its certificate is not from the CA in {credentials.paths[0]} ({error.verify_message})",
    )
