"""Keys that stay where they are made: a site's request, its signing, and a key's revocation."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from dsadmm.errors import InputError
from dsadmm.wire import pki
from dsadmm.wire.tls import CA_FILE, CERTIFICATE_FILE, KEY_FILE, REVOKED_FILE
from dsadmm_orchestrator.certificates import (
    ISSUED,
    Authority,
    Holder,
    check_names,
    described,
    keep_copy,
    new_key,
    subject,
    write_file,
)

_MAX_REQUEST_BYTES = 1 << 20


def request(name: str, out: Path, renew: bool) -> Iterator[str]:
    """A key that is there already is kept, unless `renew`."""
    check_names([Holder(name)])
    path, asked = out / name / KEY_FILE, out / name / f"{name}.csr"
    if is_new := renew or not path.exists():
        write_file(path, pki.key_pem(new_key()), 0o600)
    key = pki.read_key(path, None, path)
    draft = x509.CertificateSigningRequestBuilder().subject_name(subject(name))
    write_file(
        asked, draft.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM), 0o644
    )
    verb = "made" if is_new else "kept"
    yield f"{verb} the key {path}, {_fingerprint(key.public_key())}. It stays here"
    yield f"Send {asked} to the authority, and put the files that come back beside it"


def sign(path: Path, holder: Holder, out: Path, days: int, renew: bool) -> Iterator[str]:
    """Of the request, only the key is used."""
    check_names([holder])
    key, own = _requested_key(path), out / holder.name
    authority, is_new = Authority.of(out)
    revoked = {
        each.serial_number for each in pki.read_revoked(out / REVOKED_FILE, [authority.certificate])
    }
    if any(each.serial_number in revoked for each in _issued(out) if each.public_key() == key):
        raise InputError(f"the key in {path} is revoked. Ask for a new one: --request NAME --renew")
    if (own / CERTIFICATE_FILE).exists() and not renew:
        raise InputError(f"{holder.name} has a certificate already. Give --renew to sign another")
    if is_new:
        yield authority.save(out)
    authority.certify(holder, key, days, own)
    yield f"signed the key {_fingerprint(key)}: check that with the site"
    yield f"made {described(holder, own)}. Send back its {CERTIFICATE_FILE} and {CA_FILE}"


def revoke(given: str, out: Path) -> Iterator[str]:
    """Revoke every certificate for the key of a holder's latest, or of a certificate's file."""
    authority, listed, now = Authority.read(out), out / REVOKED_FILE, datetime.now(UTC)
    path = Path(given) if Path(given).is_file() else out / given / CERTIFICATE_FILE
    if not path.is_file():
        raise InputError(f"--revoke {given} is neither a name in {out} nor a certificate's file")
    certificate = pki.read_certificates(path)[0]
    if certificate == authority.certificate or not pki.is_signed_by(
        certificate, authority.certificate
    ):
        raise InputError(f"{path} is no certificate that this CA has given out")
    key = certificate.public_key()
    keep_copy(certificate, out)
    dates = {each.serial_number: now for each in _issued(out) if each.public_key() == key}
    for each in pki.read_revoked(listed, [authority.certificate]):
        dates[each.serial_number] = each.revocation_date_utc
    draft = x509.CertificateRevocationListBuilder(
        authority.certificate.subject,
        now.replace(tzinfo=None),
        authority.certificate.not_valid_after_utc.replace(tzinfo=None),
        revoked_certificates=[
            x509.RevokedCertificateBuilder().serial_number(serial).revocation_date(date).build()
            for serial, date in dates.items()
        ],
    )
    text = draft.sign(authority.key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
    for folder in (out, *(each.parent for each in out.glob(f"*/{CA_FILE}"))):
        write_file(folder / REVOKED_FILE, text, 0o644)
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
