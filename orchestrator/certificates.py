"""A private CA in a folder, and the certificates that it gives to peers and operators."""

from __future__ import annotations

import ipaddress
import os
import secrets
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from dsadmm.errors import InputError
from dsadmm.wire import pki
from dsadmm.wire.tls import CA_FILE, CERTIFICATE_FILE, KEY_FILE, Credentials
from orchestrator.jobs.inventory import check_name

CA_KEY_FILE = "ca.key"
CA_DAYS = 3650
_CLOCK_SKEW = timedelta(hours=1)
_MAX_COMMON_NAME = 64


@dataclass(frozen=True)
class Holder:
    """`hosts` are the host names and IP addresses at which a peer is reached."""

    name: str
    hosts: tuple[str, ...] = ()
    operator: bool = False

    def alternative_names(self) -> list[x509.GeneralName]:
        names = [x509.DNSName(self.name), *map(_host, self.hosts)]
        mark = [x509.UniformResourceIdentifier(pki.OPERATOR_URI)] if self.operator else []
        return list(dict.fromkeys([*names, *mark]))


@dataclass(frozen=True)
class Authority:
    certificate: x509.Certificate
    key: pki.Key

    @classmethod
    def create(cls, days: int = CA_DAYS) -> Authority:
        key = ec.generate_private_key(ec.SECP256R1())
        # Two CAs of one name would turn "another CA" into a puzzling "bad signature".
        name = _subject(f"dsadmm CA {secrets.token_hex(4)}")
        draft = _draft(name, key, datetime.now(UTC) + timedelta(days), is_ca=True)
        return cls(draft.issuer_name(name).sign(key, hashes.SHA256()), key)

    @classmethod
    def read(cls, folder: Path) -> Authority:
        certificate = pki.read_certificates(folder / CA_FILE)[0]
        pki.check_dates(certificate, f"the CA {folder / CA_FILE}")
        return cls(certificate, pki.read_key(folder / CA_KEY_FILE, certificate, folder / CA_FILE))

    def issue(self, holder: Holder, days: int, folder: Path) -> None:
        """Write all that the holder needs, and nothing of anyone else's, to `folder`."""
        key = ec.generate_private_key(ec.SECP256R1())
        end = min(datetime.now(UTC) + timedelta(days), self.certificate.not_valid_after_utc)
        usages = [ExtendedKeyUsageOID.CLIENT_AUTH]
        usages += [] if holder.operator else [ExtendedKeyUsageOID.SERVER_AUTH]
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        certificate = (
            _draft(_subject(holder.name), key, end, is_ca=False)
            .issuer_name(self.certificate.subject)
            .add_extension(issuer, critical=False)
            .add_extension(x509.ExtendedKeyUsage(usages), critical=False)
            .add_extension(x509.SubjectAlternativeName(holder.alternative_names()), critical=False)
            .sign(self.key, hashes.SHA256())
        )
        _write(folder / CA_FILE, pki.pem(self.certificate), 0o644)
        _write(folder / KEY_FILE, pki.key_pem(key), 0o600)
        _write(folder / CERTIFICATE_FILE, pki.pem(certificate), 0o644)


def provide(folder: Path, holders: Sequence[Holder], days: int, renew: bool) -> Iterator[str]:
    """Make whatever `folder` lacks, and say what was done. A CA is never replaced."""
    _check_names(holders)
    has_ca = os.path.lexists(folder / CA_FILE) or os.path.lexists(folder / CA_KEY_FILE)
    authority = Authority.read(folder) if has_ca else Authority.create()
    kept = [h for h in holders if not renew and os.path.lexists(folder / h.name / CERTIFICATE_FILE)]
    for holder in kept:
        _check_fits(holder, folder / holder.name, authority)
    if not has_ca:
        _write(folder / CA_KEY_FILE, pki.key_pem(authority.key), 0o600)
        _write(folder / CA_FILE, pki.pem(authority.certificate), 0o644)
        yield f"made a CA. Keep {folder / CA_KEY_FILE} to yourself: it can admit anyone"
    for holder in holders:
        own = folder / holder.name
        if holder not in kept:
            authority.issue(holder, days, own)
        end = pki.read_certificates(own / CERTIFICATE_FILE)[0].not_valid_after_utc
        verb, role = "kept" if holder in kept else "made", "operator" if holder.operator else "peer"
        yield f"{verb} {own} for {role} {holder.name}, valid until {end:%Y-%m-%d}"


def _check_names(holders: Sequence[Holder]) -> None:
    """Any DNS name in a certificate lets its holder speak as the peer of that name."""
    owners: dict[str, Holder] = {}
    for holder in holders:
        name = check_name(holder.name).lower()
        if name in (CA_FILE, CA_KEY_FILE) or not isinstance(_host(name), x509.DNSName):
            raise InputError(f"{name} can't be a name. Write a peer as NAME or NAME=HOST")
        if owners.setdefault(name, holder) is not holder:
            raise InputError(f"the name {holder.name} is given twice")
    for holder in holders:
        for host in holder.hosts:
            _host(host)
            if owners.get(host.lower(), holder) is not holder:
                raise InputError(
                    f"{host} is both a host of {holder.name} and another's name, so {holder.name} "
                    "could pose as it. Choose another name"
                )


def _check_fits(holder: Holder, folder: Path, authority: Authority) -> None:
    advice = "Give --renew to replace it"
    try:
        Credentials.load(str(folder), None, None, None)
    except InputError as error:
        raise InputError(f"{error}. {advice}") from None
    certificate = pki.read_certificates(folder / CERTIFICATE_FILE)[0]
    if not pki.is_signed_by(certificate, authority.certificate):
        raise InputError(f"{folder} holds a certificate from another CA. {advice}")
    _, marked = pki.identity(pki.pem(certificate))
    covered = set(holder.alternative_names()) <= set(pki.alternative_names(certificate))
    if marked != holder.operator or not covered:
        raise InputError(f"{folder} holds a certificate for other hosts or another role. {advice}")


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(check_name(host))


def _subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name[:_MAX_COMMON_NAME])])


def _draft(subject: x509.Name, key: pki.Key, end: datetime, is_ca: bool) -> x509.CertificateBuilder:
    usage = x509.KeyUsage(
        digital_signature=not is_ca,
        key_cert_sign=is_ca,
        crl_sign=is_ca,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(min(datetime.now(UTC), end) - _CLOCK_SKEW)
        .not_valid_after(end)
        .add_extension(x509.BasicConstraints(is_ca, 0 if is_ca else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _write(path: Path, content: bytes, mode: int) -> None:
    """A key is never readable by others, not even for a moment."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as private:
            draft = Path(private, path.name)
            draft.write_bytes(content)
            draft.chmod(mode)
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} can't be written: {error.strerror}") from None
