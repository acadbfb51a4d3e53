"""Reading certificates and keys, and finding at start-up what would fail in a handshake.

gRPC does the verification that protects a connection. These checks are for the error message.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from cryptography.x509.verification import (
    ClientVerifier,
    Criticality,
    ExtensionPolicy,
    PolicyBuilder,
    Store,
    VerificationError,
)

from dsadmm.errors import InputError

# A certificate with this URI among its subject alternative names is an operator's.
OPERATOR_URI = "urn:dsadmm:operator"

Key = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey
E = TypeVar("E", bound=x509.ExtensionType)

_MAX_FILE_BYTES = 4 << 20
# gRPC accepts old certificate versions and algorithms that the verifier won't look at. A chain
# that is refused in these words is left to the handshake.
_BEYOND_THE_VERIFIER = ("X509v3", "Forbidden", "too weak", "unaccounted-for critical")


def read_certificates(path: Path) -> list[x509.Certificate]:
    raw = _read(path)
    try:
        certificates = x509.load_pem_x509_certificates(raw)
        for certificate in certificates:
            names(certificate)  # extensions are parsed only when first used
    except (ValueError, x509.InvalidVersion, x509.DuplicateExtension):
        raise InputError(f"{path} does not hold a certificate in PEM format") from None
    return certificates


def read_key(path: Path, certificate: x509.Certificate | None, certificate_path: Path) -> Key:
    raw = _read(path)
    try:
        key = serialization.load_pem_private_key(raw, password=None)
    except TypeError:
        raise InputError(f"the key {path} has a passphrase. Remove it with openssl pkey") from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{path} does not hold a private key in PEM format") from None
    if certificate and key.public_key() != certificate.public_key():
        raise InputError(f"the key {path} does not match the certificate {certificate_path}")
    if isinstance(key, rsa.RSAPrivateKey) or (
        isinstance(key, ec.EllipticCurvePrivateKey) and key.curve.name in ("secp256r1", "secp384r1")
    ):
        return key
    raise InputError(f"gRPC can't use the kind of key in {path}. Use RSA, P-256 or P-384")


def check_chain(
    chain: Sequence[x509.Certificate],
    path: Path,
    trusted: Sequence[x509.Certificate],
    trusted_path: Path,
) -> None:
    """The first of `chain` must lead, through valid certificates, to a root in `trusted`."""
    check_dates(chain[0], f"the certificate {path}")
    _check_usage(chain[0], path, ExtendedKeyUsageOID.CLIENT_AUTH, "clientAuth")
    roots = [each for each in trusted if each.issuer == each.subject]
    others = [each for each in (*chain[1:], *trusted) if each not in roots]
    try:
        if roots:
            _verifier(roots).verify(chain[0], others)
            return
        cause = "it holds no root certificate"
    except VerificationError as error:
        cause = str(error)
    if any(words in cause for words in _BEYOND_THE_VERIFIER):
        return
    for issuer in (*others, *roots):
        if any(is_signed_by(each, issuer) for each in (chain[0], *others)):
            check_dates(issuer, f"the CA {issuer.subject.rfc4514_string()!r}, above {path},")
    raise InputError(
        f"the certificate {path} is not signed by the CA in {trusted_path}, which would have to "
        f"hold {chain[-1].issuer.rfc4514_string()!r} and the root above it, if any ({cause[:200]})"
    )


def _verifier(roots: list[x509.Certificate]) -> ClientVerifier:
    """A private PKI need not carry the extensions that the web's must."""
    lenient = ExtensionPolicy.permit_all()
    authority = lenient.require_present(x509.BasicConstraints, Criticality.AGNOSTIC, None)
    builder = PolicyBuilder().store(Store(roots))
    return builder.extension_policies(
        ca_policy=authority, ee_policy=lenient
    ).build_client_verifier()


def check_dates(certificate: x509.Certificate, what: str) -> None:
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if end < (now := datetime.now(UTC)):
        raise InputError(f"{what} expired on {end:%Y-%m-%d %H:%M} UTC. Renew it")
    if now < start:
        raise InputError(f"{what} is not valid until {start:%Y-%m-%d %H:%M} UTC. Check the clock")


def check_serves(chain: bytes, path: Path) -> None:
    certificate = x509.load_pem_x509_certificate(chain)
    _check_usage(certificate, path, ExtendedKeyUsageOID.SERVER_AUTH, "serverAuth")


def is_signed_by(certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True


def alternative_names(certificate: x509.Certificate) -> list[x509.GeneralName]:
    return list(_extension(certificate, x509.SubjectAlternativeName) or ())


def names(certificate: x509.Certificate) -> list[str]:
    """Its DNS names. As in a handshake, the common name counts only if there are none."""
    dns = [name.value for name in alternative_names(certificate) if isinstance(name, x509.DNSName)]
    common = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    return dns or [str(attribute.value) for attribute in common[:1]]


class Identity(NamedTuple):
    names: tuple[str, ...]
    addresses: tuple[str, ...]
    is_operator: bool
    serial: int
    fingerprint: str  # SHA-256


@functools.lru_cache(maxsize=256)
def identity(presented: bytes) -> Identity:
    certificate = x509.load_pem_x509_certificate(presented)
    others = alternative_names(certificate)
    return Identity(
        tuple(names(certificate)),
        tuple(str(name.value) for name in others if isinstance(name, x509.IPAddress)),
        x509.UniformResourceIdentifier(OPERATOR_URI) in others,
        certificate.serial_number,
        certificate.fingerprint(hashes.SHA256()).hex(),
    )


def read_revoked(path: Path, issuers: Sequence[x509.Certificate]) -> list[x509.RevokedCertificate]:
    """The entries of a revocation list that one of the issuers has signed, if there is a file."""
    if not path.exists():
        return []
    try:
        revoked = x509.load_pem_x509_crl(_read(path))
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path} does not hold a revocation list in PEM format") from None
    keys: list[Any] = [each.public_key() for each in issuers if each.subject == revoked.issuer]
    if not any(map(revoked.is_signature_valid, keys)):
        raise InputError(f"the revocation list {path} is not signed by the CA")
    return list(revoked)


def pem(*certificates: x509.Certificate) -> bytes:
    return b"".join(each.public_bytes(serialization.Encoding.PEM) for each in certificates)


def key_pem(key: Key) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(_MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"TLS needs {path}, which can't be read: {error.strerror}") from None


def _extension(certificate: x509.Certificate, kind: type[E]) -> E | None:
    try:
        return certificate.extensions.get_extension_for_class(kind).value
    except x509.ExtensionNotFound:
        return None


def _check_usage(
    certificate: x509.Certificate, path: Path, usage: x509.ObjectIdentifier, word: str
) -> None:
    allowed = _extension(certificate, x509.ExtendedKeyUsage)
    if allowed is not None and usage not in allowed:
        raise InputError(
            f"the certificate {path} lacks the extended key usage {word}. "
            "A peer's needs serverAuth and clientAuth; an operator's needs clientAuth"
        )
