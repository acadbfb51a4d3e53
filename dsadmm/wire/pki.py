"""Reading certificates and keys, and following a certificate up to its CAs.

The handshake does the verification that protects a connection. The `check_` functions find at
start-up what would fail there, for the sake of a clear message.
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

from dsadmm.errors import InputError

# A certificate with this URI among its subject alternative names is an operator's.
OPERATOR_URI = "urn:dsadmm:operator"

Key = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey
E = TypeVar("E", bound=x509.ExtensionType)

_MAX_FILE_BYTES = 4 << 20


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
    above = _signers_above(chain[0], [each for each in (*chain[1:], *trusted) if _is_ca(each)])
    roots = [each for each in trusted if each.issuer == each.subject]
    if not any(each in roots for each in (chain[0], *above)):
        raise InputError(
            f"the certificate {path} is not signed by the CA in {trusted_path}, which would have "
            f"to hold {chain[-1].issuer.rfc4514_string()!r} and the root above it, if any"
        )
    # A file may keep an expired certificate of a CA beside the renewed one.
    valid = _signers_above(chain[0], [each for each in above if _is_in_date(each)])
    if not any(each in roots for each in valid):
        for issuer in above:
            check_dates(issuer, f"the CA {issuer.subject.rfc4514_string()!r}, above {path},")


def _signers_above(
    certificate: x509.Certificate, pool: Sequence[x509.Certificate]
) -> list[x509.Certificate]:
    """All in the pool that have signed the certificate, or one of its signers."""
    signers: list[x509.Certificate] = []
    pending = [certificate]
    while pending:
        signed = pending.pop()
        found = [each for each in pool if each not in signers and _may_have_signed(each, signed)]
        signers += found
        pending += found
    return signers


def _may_have_signed(issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
    """A signature of a kind that can't be checked here counts, since a handshake may accept it."""
    if comparable(issuer.subject) != comparable(certificate.issuer):
        return False
    try:
        certificate.verify_directly_issued_by(issuer)
    except InvalidSignature:
        return False
    except (ValueError, TypeError, UnsupportedAlgorithm):
        pass
    return True


def _is_ca(certificate: x509.Certificate) -> bool:
    constraints = extension(certificate, x509.BasicConstraints)
    if constraints is None:
        return certificate.issuer == certificate.subject  # an old root may have no extensions
    return constraints.ca


def may_have_intermediates(authority: x509.Certificate) -> bool:
    constraints = extension(authority, x509.BasicConstraints)
    return constraints is None or constraints.path_length != 0


def _is_in_date(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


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
    return list(extension(certificate, x509.SubjectAlternativeName) or ())


def names(certificate: x509.Certificate) -> list[str]:
    """Its DNS names. As in a handshake, the common name counts only if there are none."""
    dns = [name.value for name in alternative_names(certificate) if isinstance(name, x509.DNSName)]
    common = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    return dns or [str(attribute.value) for attribute in common[:1]]


class Identity(NamedTuple):
    names: tuple[str, ...]
    addresses: tuple[str, ...]
    is_operator: bool
    fingerprint: str  # SHA-256


@functools.lru_cache(maxsize=256)
def identity(presented: bytes) -> Identity:
    certificate = x509.load_pem_x509_certificate(presented)
    others = alternative_names(certificate)
    return Identity(
        tuple(names(certificate)),
        tuple(str(name.value) for name in others if isinstance(name, x509.IPAddress)),
        x509.UniformResourceIdentifier(OPERATOR_URI) in others,
        certificate.fingerprint(hashes.SHA256()).hex(),
    )


class Serial(NamedTuple):
    """What a revocation list knows a certificate by."""

    issuer: str
    number: int


def comparable(name: x509.Name) -> str:
    """A CA's name without the differences of case and spacing that RFC 5280 says to ignore."""
    parts = [(part.oid.dotted_string, str(part.value).casefold().split()) for part in name]
    return repr(parts)


@functools.lru_cache(maxsize=256)
def serials(presented: tuple[bytes, ...], trusted: bytes) -> tuple[Serial, ...]:
    """The serials of the first presented certificate, and of every CA above it."""
    first, *pool = x509.load_pem_x509_certificates(b"".join((*presented, trusted)))
    chain = [first, *_signers_above(first, pool)]
    return tuple(Serial(comparable(each.issuer), each.serial_number) for each in chain)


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


def extension(holder: Any, kind: type[E]) -> E | None:
    """The extension of this kind in a certificate, a revocation list or an entry of one."""
    try:
        return holder.extensions.get_extension_for_class(kind).value
    except x509.ExtensionNotFound:
        return None


def _check_usage(
    certificate: x509.Certificate, path: Path, usage: x509.ObjectIdentifier, word: str
) -> None:
    allowed = extension(certificate, x509.ExtendedKeyUsage)
    if allowed is not None and usage not in allowed:
        raise InputError(
            f"the certificate {path} lacks the extended key usage {word}. "
            "A peer's needs serverAuth and clientAuth; an operator's needs clientAuth"
        )
