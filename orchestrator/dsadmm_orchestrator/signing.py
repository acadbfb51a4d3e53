"""Keys that stay where they are made: a site's request, its signing, and a key's revocation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from dsadmm.errors import InputError
from dsadmm.wire import pki
from dsadmm.wire.tls import CA_FILE, CERTIFICATE_FILE, KEY_FILE, REVOKED_FILE, next_key_path
from dsadmm_orchestrator.certificates import (
    ISSUED,
    Authority,
    Holder,
    check_names,
    described,
    keep_copy,
    known_as,
    new_key,
    subject,
    write_file,
)

_MAX_REQUEST_BYTES = 1 << 20


def request(name: str, out: Path, renew: bool) -> Iterator[str]:
    """Ask for a certificate. A key that is there already is kept, unless `renew`.

    A peer may be running on this folder, so a new key waits beside a certified one.
    """
    check_names([Holder(name)])
    folder = out / known_as(name, out)
    asked, path = folder / f"{name}.csr", folder / KEY_FILE
    waiting = next_key_path(path)
    if _is_certified(waiting):
        write_file(path, waiting.read_bytes(), 0o600)
        waiting.unlink()
    if waiting.exists() or (renew and _is_certified(path)):
        path = waiting
    is_new = renew or not path.exists()
    if is_new:
        write_file(path, pki.key_pem(new_key()), 0o600)
    key = pki.read_key(path, None, path)
    draft = x509.CertificateSigningRequestBuilder().subject_name(subject(name))
    write_file(
        asked, draft.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM), 0o644
    )
    verb = "made" if is_new else "kept"
    yield f"{verb} the key {path}, {_fingerprint(key.public_key())}. It stays here"
    yield f"Send {asked} to the authority, and put the files that come back beside it"
    if path == waiting:
        yield f"The old key stays in use until the new {CERTIFICATE_FILE} is here"


def _is_certified(key: Path) -> bool:
    """Whether the certificate beside this key is the key's own."""
    certificate = key.with_name(CERTIFICATE_FILE)
    try:
        pki.read_key(key, pki.read_certificates(certificate)[0], certificate)
    except InputError:
        return False
    return True


def sign(path: Path, holder: Holder, out: Path, days: int, renew: bool) -> Iterator[str]:
    """Of the request, only the key is used."""
    check_names([holder])
    holder = replace(holder, name=known_as(holder.name, out))
    key, own = _requested_key(path), out / holder.name
    authority, is_new = Authority.of(out)
    revoked = authority.revoked(out)
    if any(each.serial_number in revoked for each in _issued(out) if each.public_key() == key):
        raise InputError(f"the key in {path} is revoked. Ask for a new one: --request NAME --renew")
    if (own / CERTIFICATE_FILE).exists() and not renew:
        raise InputError(f"{holder.name} has a certificate already. Give --renew to sign another")
    if is_new:
        yield authority.save(out)
    authority.certify(holder, key, days, own)
    authority.hand_out_list(out)
    yield f"signed the key {_fingerprint(key)}: check that with the site"
    yield f"made {described(holder, own)}. Send back all the files in that folder"


def revoke(given: str, out: Path) -> Iterator[str]:
    """Revoke every certificate for the key of a holder's latest, or of a certificate's file."""
    authority, listed, now = Authority.read(out), out / REVOKED_FILE, datetime.now(UTC)
    path = Path(given) if Path(given).is_file() else out / known_as(given, out) / CERTIFICATE_FILE
    if not path.is_file():
        raise InputError(f"--revoke {given} is neither a name in {out} nor a certificate's file")
    certificate = pki.read_certificates(path)[0]
    if certificate == authority.certificate or not pki.is_signed_by(
        certificate, authority.certificate
    ):
        raise InputError(f"{path} is no certificate that this CA has given out")
    key = certificate.public_key()
    keep_copy(certificate, out)
    authority.hand_out_list(out)  # which restores a list that has been lost
    dates = {each.serial_number: now for each in _issued(out) if each.public_key() == key}
    authority.publish(dates | authority.revoked(out), out)
    yield f"revoked the key {_fingerprint(key)} of {', '.join(pki.names(certificate)[:1])}"
    yield f"Copy {listed} to every peer and operator, beside its {CA_FILE}. No restart is needed"


def _requested_key(path: Path) -> rsa.RSAPublicKey | ec.EllipticCurvePublicKey:
    try:
        with path.open("rb") as file:
            asked = x509.load_pem_x509_csr(file.read(_MAX_REQUEST_BYTES))
        key, is_signed = asked.public_key(), asked.is_signature_valid
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror}") from None
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise InputError(f"{path} does not hold a certificate request in PEM format") from None
    if not is_signed:
        raise InputError(f"{path} is not signed by the key that it holds")
    if isinstance(key, rsa.RSAPublicKey) and key.key_size >= 2048:
        return key
    if isinstance(key, ec.EllipticCurvePublicKey) and key.curve.name in ("secp256r1", "secp384r1"):
        return key
    raise InputError(f"the key in {path} must be P-256, P-384, or RSA of 2,048 bits or more")


def _issued(out: Path) -> list[x509.Certificate]:
    return [pki.read_certificates(path)[0] for path in (out / ISSUED).glob("*.crt")]


def _fingerprint(key: Any) -> str:
    return x509.SubjectKeyIdentifier.from_public_key(key).digest.hex(" ", 2)
