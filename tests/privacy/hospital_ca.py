"""A hospital's own PKI: a root, two intermediate CAs, and serial numbers that repeat among them."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding

from dsadmm.wire import pki
from dsadmm_orchestrator.certificates import new_key, subject
from tests.deploy.pages import run

# Each holder's issuer and serial number.
HOLDERS = {
    "root": ("root", 100),
    "east": ("root", 1),
    "west": ("root", 2),
    "site-0": ("east", 1),
    "site-1": ("west", 1),
    "alice": ("east", 2),
    "bob": ("west", 2),
    "carol": ("root", 3),
}
AUTHORITIES = ("root", "east", "west")


class HospitalCA:
    """Each holder gets a --tls-dir in `folder`, whose CA file has only the root."""

    def __init__(self, folder):
        self.folder, self._keys, self._certificates = folder, {}, {}
        now = datetime.now(UTC)
        for name, (issuer, serial) in HOLDERS.items():
            self._keys[name] = key = new_key()
            self._certificates[name] = (
                x509.CertificateBuilder()
                .subject_name(subject(name))
                .issuer_name(subject(issuer))
                .public_key(key.public_key())
                .serial_number(serial)
                .not_valid_before(now - timedelta(9))
                .not_valid_after(now + timedelta(9))
                .add_extension(x509.BasicConstraints(name in AUTHORITIES, None), critical=True)
                .sign(self._keys[issuer], hashes.SHA256())
            )
            chain = [name] if issuer == "root" else [name, issuer]
            (folder / name).mkdir(parents=True)
            (folder / name / "ca.crt").write_bytes(self.pem("root"))
            (folder / name / "tls.crt").write_bytes(self.pem(*chain))
            (folder / name / "tls.key").write_bytes(pki.key_pem(key))

    def pem(self, *names):
        return pki.pem(*(self._certificates[name] for name in names))

    def list(self, issuer, *names, der=False, age=1, signer=None, reason=None, extension=None):
        """A list, `age` days old and good for two, that revokes those of `names` that are its."""
        issued = datetime.now(UTC) - timedelta(age)
        draft = x509.CertificateRevocationListBuilder().issuer_name(subject(issuer))
        draft = draft.last_update(issued).next_update(issued + timedelta(2))
        for name in names:
            if HOLDERS[name][0] == issuer:
                entry = x509.RevokedCertificateBuilder(HOLDERS[name][1], issued)
                if reason:
                    entry = entry.add_extension(x509.CRLReason(reason), critical=False)
                draft = draft.add_revoked_certificate(entry.build())
        if extension:
            draft = draft.add_extension(extension, critical=True)
        signed = draft.sign(self._keys[signer or issuer], hashes.SHA256())
        return signed.public_bytes(Encoding.DER if der else Encoding.PEM)

    def lists(self, *names, order=AUTHORITIES, **options):
        return b"".join(self.list(issuer, *names, **options) for issuer in order)

    def give(self, lists, *holders):
        for holder in holders:
            (self.folder / holder / "ca.crl").write_bytes(lists)

    def openssl_refuses(self, name, lists):
        (self.folder / "judged.crl").write_bytes(lists)
        own = self.folder / name / "tls.crt"
        command = ["openssl", "verify", "-crl_check_all", "-CRLfile", self.folder / "judged.crl"]
        command += ["-CAfile", self.folder / "root/ca.crt", "-untrusted", own, own]
        done = run(*command, check=False)
        assert not done.returncode or "certificate revoked" in done.stderr, done.stderr
        return bool(done.returncode)
