"""The credentials of a peer or an operator for mutual TLS, read again when their files change.

`cryptography` is imported only once there is a certificate to read, so that a peer without TLS
starts faster.
"""

from __future__ import annotations

import contextlib
import logging
import os
import ssl
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import grpc

from dsadmm.errors import InputError

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

    from dsadmm.wire.pki import Key

log = logging.getLogger(__name__)

# The names that Kubernetes gives to the parts of a TLS secret.
CA_FILE, CERTIFICATE_FILE, KEY_FILE = "ca.crt", "tls.crt", "tls.key"
REVOKED_FILE = "ca.crl"  # beside the CA's file, if there is one

# Refused files are read again this often even if they have not changed, because a certificate that
# is not valid yet becomes valid with time.
_RETRY_SECONDS = 1.0


def same_name(one: str, other: str) -> bool:
    """Compare two names from certificates. As with host names, case does not matter."""
    return one.lower() == other.lower()


def next_key_path(key: Path) -> Path:
    """Return the path at which a new key is kept until its certificate arrives."""
    return key.with_name(f"{key.name}.next")


class Paths(NamedTuple):
    """The paths of the three files that make up a set of credentials."""

    ca: Path
    certificate: Path
    key: Path


@dataclass(frozen=True)
class _Files:
    """The contents of the CA, certificate and key files, once they are known to fit together."""

    name: str  # the certificate's first DNS name, else its common name
    expires: float  # Unix time
    ca: bytes = field(repr=False)
    chain: bytes = field(repr=False)
    key: bytes = field(repr=False)
    authorities: tuple[Certificate, ...] = field(repr=False)  # all the CAs in either file
    client_context: ssl.SSLContext = field(repr=False)  # it does not check the server's name

    @classmethod
    def read(cls, paths: Paths) -> _Files:
        """Read and check the files. A new key whose certificate has arrived replaces the old."""
        from dsadmm.wire import pki

        trusted = pki.read_certificates(paths.ca)
        chain = pki.read_certificates(paths.certificate)
        key_path, key = _key_for(chain[0], paths)
        pki.check_chain(chain, paths.certificate, trusted, paths.ca)
        names = pki.names(chain[0])
        if not names:
            raise InputError(
                f"the certificate {paths.certificate} has no DNS name and no common name"
            )
        files = cls(
            name=names[0],
            expires=chain[0].not_valid_after_utc.timestamp(),
            ca=pki.pem(*trusted),
            chain=pki.pem(*chain),
            key=pki.key_pem(key),
            authorities=(*trusted, *chain[1:]),
            client_context=_client_context(pki.pem(*trusted), paths.certificate, key_path),
        )
        if key_path != paths.key:
            with contextlib.suppress(OSError):  # in a read-only folder it is used where it is
                key_path.replace(paths.key)
        return files


def _key_for(certificate: Certificate, paths: Paths) -> tuple[Path, Key]:
    """Return the certificate's key and its path. A new key that is waiting is tried first."""
    from dsadmm.wire import pki

    waiting = next_key_path(paths.key)
    with contextlib.suppress(InputError):
        return waiting, pki.read_key(waiting, certificate, paths.certificate)
    return paths.key, pki.read_key(paths.key, certificate, paths.certificate)


def _client_context(ca: bytes, certificate: Path, key: Path) -> ssl.SSLContext:
    """Make the context for connections that do not use gRPC's own TLS.

    Python loads a key only from a file. So the context is made as soon as the files have been
    checked, and not later, when they may have been replaced.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.set_alpn_protocols(["h2"])
    try:
        context.load_verify_locations(cadata=ca.decode())
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(f"OpenSSL can't use {certificate} with {key}: {error}") from None
    return context


class _Watch:
    """Tells when some files should be read again, and remembers what was wrong with them."""

    def __init__(self, *paths: Path) -> None:
        self.trouble = ""  # why the last reading failed; empty if it did not
        self._paths = paths
        self._seen = self._stamps()
        self._read_at = time.monotonic()

    def is_due(self) -> bool:
        """Return whether to read the files now. If so, they count as read from here on."""
        stamps = self._stamps()
        now = time.monotonic()
        has_changed = stamps != self._seen
        should_retry = bool(self.trouble) and now > self._read_at + _RETRY_SECONDS
        if not has_changed and not should_retry:
            return False
        self._seen = stamps
        self._read_at = now
        return True

    def report(self, trouble: str) -> None:
        """Record why a reading failed, or "" if it succeeded. Log the cause unless it repeats."""
        if trouble and trouble != self.trouble:
            log.warning("%s", trouble)
        self.trouble = trouble

    def _stamps(self) -> list[tuple[int, ...]]:
        """Return, for each file, some numbers that change whenever the file does."""
        stamps: list[tuple[int, ...]] = []
        for path in self._paths:
            try:
                status = os.stat(path)
                stamps.append((status.st_ino, status.st_size, status.st_ctime_ns))
            except OSError:
                stamps.append(())
        return stamps


class ListHealth(NamedTuple):
    """The state of the revocation lists, for the metrics."""

    is_usable: bool  # every list could be read, and its signature checked
    expires: float  # the Unix time at which the first list is out of date, or infinity


class Credentials:
    """A CA, a certificate, its key and the revocation lists.

    Replaced files are used from the next call or connection on. The lists are read apart from
    the other files, so that a renewal that has gone wrong can't hold up a revocation.
    """

    def __init__(self, paths: Paths) -> None:
        from dsadmm.wire.revocation import Revocations

        self.paths = paths
        self._lock = threading.Lock()  # gRPC and the metrics call from threads of their own
        self._is_server = False
        self._files_watch = _Watch(*paths, next_key_path(paths.key))
        self._files = _Files.read(paths)
        self.name = self._files.name
        self._revocations = Revocations(paths.ca.with_name(REVOKED_FILE))
        self._lists_watch = _Watch(self._revocations.path)
        self._revocations.read(self._files.authorities)
        self._warnings: list[str] = []
        self._warn_of_doubtful_lists()

    @classmethod
    def load(
        cls, directory: str | None, ca: str | None, cert: str | None, key: str | None
    ) -> Credentials | None:
        """Load the files that --tls-dir, --tls-ca, --tls-cert and --tls-key name.

        An option that names one file overrides that file in the folder. With none of the options,
        TLS is off, and this returns None.
        """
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
            Paths(
                Path(ca or folder / CA_FILE),
                Path(cert or folder / CERTIFICATE_FILE),
                Path(key or folder / KEY_FILE),
            )
        )

    @property
    def expires(self) -> float:
        return self.current().expires

    def current(self) -> _Files:
        """Return the newest files that can be used. A half-copied renewal changes nothing."""
        with self._lock:
            self._refresh()
            return self._files

    def has_revocations(self) -> bool:
        with self._lock:
            self._refresh()
            return bool(self._revocations)

    def is_revoked(self, presented: Sequence[bytes]) -> bool:
        """Return whether the first of these PEM certificates is revoked, or a CA above it is."""
        from dsadmm.wire import pki

        with self._lock:
            self._refresh()
            if not self._revocations:
                return False
            return self._revocations.covers(pki.serials(tuple(presented), self._files.ca))

    def list_health(self) -> ListHealth:
        with self._lock:
            self._refresh()
            is_usable = not (self._lists_watch.trouble or self._revocations.unchecked)
            return ListHealth(is_usable, self._revocations.expires)

    def server(self) -> grpc.ServerCredentials:
        """Return credentials for a gRPC server, which pick up a renewed certificate."""
        self._is_server = True
        served = self._checked(self._files)

        def configuration(files: _Files) -> Any:
            return grpc.ssl_server_certificate_configuration([(files.key, files.chain)], files.ca)

        def renewal() -> Any:
            """gRPC calls this for each new connection. None tells it that nothing has changed."""
            nonlocal served
            latest = self.current()
            if latest is served:
                return None
            served = latest
            return configuration(latest)

        return grpc.dynamic_ssl_server_credentials(
            configuration(served), renewal, require_client_authentication=True
        )

    def channel(self) -> grpc.ChannelCredentials:
        files = self.current()
        return grpc.ssl_channel_credentials(files.ca, files.key, files.chain)

    def _refresh(self) -> None:
        """Read again whatever has changed. The caller holds the lock."""
        before = self._files
        if self._files_watch.is_due():
            self._read_files()
        # New files may bring the CA that a list's signature must be checked against.
        if self._lists_watch.is_due() or self._files is not before:
            self._read_lists()
        self._warn_of_doubtful_lists()

    def _read_files(self) -> None:
        try:
            files = self._checked(_Files.read(self.paths))
        except InputError as error:
            self._files_watch.report(f"keeping the old certificate: {error}")
            return
        self._files_watch.report("")
        if (files.ca, files.chain) != (self._files.ca, self._files.chain):
            self._files = files
            log.info("using the renewed certificate %s", self.paths.certificate)

    def _read_lists(self) -> None:
        try:
            self._revocations.read(self._files.authorities)
        except InputError as error:
            self._lists_watch.report(f"{error}. What was revoked stays revoked")
        else:
            self._lists_watch.report("")
            log.info("using the revocation list %s", self._revocations.path)

    def _warn_of_doubtful_lists(self) -> None:
        """Warn once of each list that is applied though it is unchecked or out of date."""
        lists = self._revocations
        warnings = [
            f"the signature on the revocation list of {issuer!r} in {lists.path} can't be checked. "
            f"Its entries are applied. If that CA is yours, add its certificate to {self.paths.ca}"
            for issuer in lists.unchecked
        ]
        if lists.expires < time.time():
            warnings.append(
                f"the revocation list {lists.path} is out of date. Its entries are applied, "
                "but it may lack later ones. Get a new list from the CA"
            )
        for warning in warnings:
            if warning not in self._warnings:
                log.warning("%s", warning)
        self._warnings = warnings

    def _checked(self, files: _Files) -> _Files:
        """Return the files, unless they change the name, or a server could not use them."""
        from dsadmm.wire import pki

        if not same_name(files.name, self.name):
            raise InputError(f"{self.paths.certificate} is now for {files.name}, not {self.name}")
        if self._is_server:
            pki.check_serves(files.chain, self.paths.certificate)
        return files
