"""A private CA in a folder, and the certificates that it gives to peers and operators."""

from __future__ import annotations

import ipaddress
import os
import secrets
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from dsadmm.errors import InputError
from dsadmm.wire import pki, revocation
from dsadmm.wire.tls import (
    CA_FILE,
    CERTIFICATE_FILE,
    KEY_FILE,
    REVOKED_FILE,
    Credentials,
    same_name,
)
from dsadmm_orchestrator.jobs.inventory import check_name

CA_KEY_FILE = "ca.key"
ISSUED = "_issued"  # the folder with a copy of every certificate. No name starts so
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
        key = new_key()
        # Two CAs of one name would turn "another CA" into a puzzling "bad signature".
        name = subject(f"dsadmm CA {secrets.token_hex(4)}")
        draft = _draft(name, key.public_key(), datetime.now(UTC) + timedelta(days), is_ca=True)
        return cls(draft.issuer_name(name).sign(key, hashes.SHA256()), key)

    @classmethod
    def read(cls, folder: Path) -> Authority:
        certificate = pki.read_certificates(folder / CA_FILE)[0]
        pki.check_dates(certificate, f"the CA {folder / CA_FILE}")
        return cls(certificate, pki.read_key(folder / CA_KEY_FILE, certificate, folder / CA_FILE))

    @classmethod
    def of(cls, folder: Path) -> tuple[Authority, bool]:
        """The folder's, or else a new one, and whether it is yet to be saved."""
        has_ca = os.path.lexists(folder / CA_FILE) or os.path.lexists(folder / CA_KEY_FILE)
        return cls.read(folder) if has_ca else cls.create(), not has_ca

    def save(self, folder: Path) -> str:
        write_file(folder / CA_KEY_FILE, pki.key_pem(self.key), 0o600)
        write_file(folder / CA_FILE, pki.pem(self.certificate), 0o644)
        return f"made a CA. Keep {folder / CA_KEY_FILE} to yourself: it can admit anyone"

    def issue(self, holder: Holder, days: int, folder: Path) -> None:
        """Write all that the holder needs, and nothing of anyone else's, to `folder`."""
        key = new_key()
        write_file(folder / KEY_FILE, pki.key_pem(key), 0o600)
        self.certify(holder, key.public_key(), days, folder)

    def certify(self, holder: Holder, key: Any, days: int, folder: Path) -> None:
        """The same for a public key."""
        end = min(datetime.now(UTC) + timedelta(days), self.certificate.not_valid_after_utc)
        usages = [ExtendedKeyUsageOID.CLIENT_AUTH]
        usages += [] if holder.operator else [ExtendedKeyUsageOID.SERVER_AUTH]
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        certificate = (
            _draft(subject(holder.name), key, end, is_ca=False)
            .issuer_name(self.certificate.subject)
            .add_extension(issuer, critical=False)
            .add_extension(x509.ExtendedKeyUsage(usages), critical=False)
            .add_extension(x509.SubjectAlternativeName(holder.alternative_names()), critical=False)
            .sign(self.key, hashes.SHA256())
        )
        keep_copy(certificate, folder.parent)
        write_file(folder / CA_FILE, pki.pem(self.certificate), 0o644)
        write_file(folder / CERTIFICATE_FILE, pki.pem(certificate), 0o644)

    def revoked(self, folder: Path) -> dict[int, datetime]:
        """The serial numbers in the folder's revocation list, and when each was revoked."""
        entries = revocation.entries(folder / REVOKED_FILE, self.certificate)
        return {entry.serial_number: entry.revocation_date_utc for entry in entries}

    def publish(self, revoked: Mapping[int, datetime], folder: Path) -> None:
        """Sign a revocation list, and put it in the CA's folder and in each holder's."""
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        draft = (
            x509.CertificateRevocationListBuilder()
            .issuer_name(self.certificate.subject)
            .last_update(datetime.now(UTC) - _CLOCK_SKEW)
            .next_update(self.certificate.not_valid_after_utc)
            .add_extension(issuer, critical=False)
            # The list only grows, so its length numbers its versions.
            .add_extension(x509.CRLNumber(len(revoked)), critical=False)
        )
        for serial, date in revoked.items():
            entry = x509.RevokedCertificateBuilder().serial_number(serial).revocation_date(date)
            draft = draft.add_revoked_certificate(entry.build())
        signed = draft.sign(self.key, hashes.SHA256())
        write_file(folder / REVOKED_FILE, signed.public_bytes(serialization.Encoding.PEM), 0o644)
        self.hand_out_list(folder)

    def hand_out_list(self, folder: Path) -> None:
        """Copy the revocation list to each holder's folder.

        A list is made if there is none, so that a deployment can mount one from its first day.
        It starts from the holders' copies, in case the CA's own has been lost.
        """
        holders = [
            ca.parent
            for ca in folder.glob(f"*/{CA_FILE}")
            if self.certificate in pki.read_certificates(ca)
        ]
        if os.path.lexists(folder / REVOKED_FILE):
            self.revoked(folder)  # only to refuse a damaged list before it is spread
            for holder in holders:
                write_file(holder / REVOKED_FILE, (folder / REVOKED_FILE).read_bytes(), 0o644)
            return
        revoked: dict[int, datetime] = {}
        for holder in holders:
            revoked |= self.revoked(holder)
        self.publish(revoked, folder)


def keep_copy(certificate: x509.Certificate, out: Path) -> None:
    """Among the authority's files, to revoke the key by."""
    write_file(out / ISSUED / f"{certificate.serial_number:x}.crt", pki.pem(certificate), 0o644)


def new_key() -> pki.Key:
    return ec.generate_private_key(ec.SECP256R1())


def provide(folder: Path, holders: Sequence[Holder], days: int, renew: bool) -> Iterator[str]:
    """Make whatever `folder` lacks, and say what was done. A CA is never replaced."""
    check_names(holders)
    authority, is_new = Authority.of(folder)
    holders = [replace(holder, name=known_as(holder.name, folder)) for holder in holders]
    kept = [h for h in holders if not renew and os.path.lexists(folder / h.name / CERTIFICATE_FILE)]
    for holder in kept:
        _check_fits(holder, folder / holder.name, authority)
    if is_new:
        yield authority.save(folder)
    for holder in holders:
        if holder not in kept:
            authority.issue(holder, days, folder / holder.name)
        yield f"{'kept' if holder in kept else 'made'} {described(holder, folder / holder.name)}"
    authority.hand_out_list(folder)


def known_as(name: str, folder: Path) -> str:
    """The spelling under which this CA has certified a name, since case does not tell two apart."""
    known = [path.parent.name for path in folder.glob(f"*/{CERTIFICATE_FILE}")]
    if name in known:
        return name
    return next((each for each in known if same_name(each, name)), name)


def described(holder: Holder, folder: Path) -> str:
    end = pki.read_certificates(folder / CERTIFICATE_FILE)[0].not_valid_after_utc
    role = "operator" if holder.operator else "peer"
    return f"{folder} for {role} {holder.name}, valid until {end:%Y-%m-%d}"


def check_names(holders: Sequence[Holder]) -> None:
    """Any DNS name in a certificate lets its holder speak as the peer of that name."""
    owners: dict[str, Holder] = {}
    for holder in holders:
        name = check_name(holder.name).lower()
        if name in (CA_FILE, CA_KEY_FILE, REVOKED_FILE) or not isinstance(
            _host(name), x509.DNSName
        ):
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
        if (folder / KEY_FILE).exists():  # otherwise it is at the site
            Credentials.load(str(folder), None, None, None)
    except InputError as error:
        raise InputError(f"{error}. {advice}") from None
    certificate = pki.read_certificates(folder / CERTIFICATE_FILE)[0]
    if not pki.is_signed_by(certificate, authority.certificate):
        raise InputError(f"{folder} holds a certificate from another CA. {advice}")
    marked = pki.identity(pki.pem(certificate)).is_operator
    covered = set(holder.alternative_names()) <= set(pki.alternative_names(certificate))
    if marked != holder.operator or not covered:
        raise InputError(f"{folder} holds a certificate for other hosts or another role. {advice}")


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(check_name(host))


def subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name[:_MAX_COMMON_NAME])])


def _draft(name: x509.Name, key: Any, end: datetime, is_ca: bool) -> x509.CertificateBuilder:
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
        .subject_name(name)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(min(datetime.now(UTC), end) - _CLOCK_SKEW)
        .not_valid_after(end)
        .add_extension(x509.BasicConstraints(is_ca, 0 if is_ca else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def write_file(path: Path, content: bytes, mode: int) -> None:
    """Replace a file so that it outlasts a power cut. Others can never read a key's draft."""
    try:
        new_folders = [folder for folder in path.parents if not folder.exists()]
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as private:
            draft = Path(private, path.name)
            draft.write_bytes(content)
            draft.chmod(mode)
            _sync(draft)
            draft.replace(path)
        for entry in (path, *new_folders):
            _sync(entry.parent)
    except OSError as error:
        raise InputError(f"{path} can't be written: {error.strerror}") from None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
