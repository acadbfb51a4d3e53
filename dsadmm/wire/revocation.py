"""Read certificate revocation lists, as RFC 5280 defines them.

A certificate is identified by its issuer's name together with its serial number. It is refused if
a list names it, or names a CA above it. An entry either revokes a certificate for good, or puts it
on hold until a later list leaves it out. One file may hold the lists of several CAs, as PEM or DER.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.x509.oid import CRLEntryExtensionOID, ExtensionOID

from dsadmm.errors import InputError
from dsadmm.wire import pki

_PEM_START = b"-----BEGIN X509 CRL-----"
_PEM_BLOCK = re.compile(_PEM_START + rb"[^-]*-----END X509 CRL-----")
# Text may stand between PEM blocks, but not a piece of a list, nor binary data.
_LEFTOVER = re.compile(rb"-----(BEGIN|END) X509 CRL|[\x00-\x08]")
_DER_SEQUENCE = 0x30  # the first byte of a list in DER
_DER_LONG_LENGTH = 0x80
_KNOWN_EXTENSIONS = (
    ExtensionOID.AUTHORITY_KEY_IDENTIFIER,
    ExtensionOID.CRL_NUMBER,
    ExtensionOID.DELTA_CRL_INDICATOR,
    ExtensionOID.ISSUING_DISTRIBUTION_POINT,
    CRLEntryExtensionOID.CRL_REASON,
    CRLEntryExtensionOID.INVALIDITY_DATE,
)
_PARSING_ERRORS = (
    ValueError,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
)


class _Series(NamedTuple):
    """A series of lists, in which each new list replaces the one before it.

    A CA may divide its certificates among several series, which differ in their scope.
    """

    issuer: str
    scope: x509.IssuingDistributionPoint | None


@dataclass
class _List:
    """One revocation list, with the serial numbers that it revokes or puts on hold."""

    signed: x509.CertificateRevocationList
    series: _Series
    is_delta: bool  # it holds only the changes since another list
    revoked: set[int] = field(default_factory=set)
    on_hold: set[int] = field(default_factory=set)

    @property
    def issued(self) -> float:
        return self.signed.last_update_utc.timestamp()

    @property
    def expires(self) -> float:
        end = self.signed.next_update_utc
        return end.timestamp() if end else math.inf


class Revocations:
    """The certificates that the lists in one file have revoked, over all readings of that file.

    A revocation is never forgotten, so a file that is damaged, removed or put back to an older
    version lets no one in again. Only a hold can end, and only by a later list that its CA signed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.expires = math.inf  # the Unix time at which the first of the lists is out of date
        self.unchecked: list[str] = []  # the issuers of lists whose signatures can't be checked
        self._revoked: set[pki.Serial] = set()
        self._on_hold: dict[_Series, set[int]] = {}
        self._latest: dict[_Series, float] = {}  # when each series' latest list was issued
        self._has_existed = False

    def __bool__(self) -> bool:
        return bool(self._revoked) or any(self._on_hold.values())

    def covers(self, serials: Iterable[pki.Serial]) -> bool:
        """Return whether any of these certificates is revoked or on hold."""
        return any(serial in self._revoked or self._is_on_hold(serial) for serial in serials)

    def _is_on_hold(self, serial: pki.Serial) -> bool:
        return any(
            series.issuer == serial.issuer and serial.number in held
            for series, held in self._on_hold.items()
        )

    def read(self, authorities: Sequence[x509.Certificate]) -> None:
        """Apply every usable list in the file. Then raise InputError if any list was unusable.

        `authorities` are the CAs that may have signed the lists. A missing file is an error only
        if it was there before.
        """
        if not self._has_existed and not os.path.lexists(self.path):
            return
        self._has_existed = True
        self.unchecked = []
        expiries: dict[_Series, float] = {}
        errors = []
        for encoded in _split(_contents(self.path)):
            try:
                listed = _parse(encoded)
                is_checked = _verify_signature(listed, authorities)
            except InputError as error:
                errors.append(error)
                continue
            if not is_checked:
                self.unchecked.append(listed.signed.issuer.rfc4514_string())
            self._apply(listed, is_checked)
            expiries[listed.series] = max(listed.expires, expiries.get(listed.series, 0))
        self.expires = min(expiries.values(), default=self.expires)
        if errors:
            raise InputError(f"the revocation list {self.path} {errors[0]}")

    def _apply(self, listed: _List, is_checked: bool) -> None:
        """Record a list's entries. `is_checked` says whether its signature was verified.

        A list whose signature can't be checked may still shut keys out, but it ends no hold.
        """
        series = listed.series
        self._revoked |= {pki.Serial(series.issuer, number) for number in listed.revoked}
        is_latest = listed.issued >= self._latest.get(series, 0)
        if is_latest and is_checked and not listed.is_delta:
            # This is the whole of the CA's latest word, so any hold that it leaves out has ended.
            self._on_hold[series] = set(listed.on_hold)
        elif is_latest or not is_checked:
            self._on_hold.setdefault(series, set()).update(listed.on_hold)
        if is_checked:
            self._latest[series] = max(listed.issued, self._latest.get(series, 0))


def entries(path: Path, authority: x509.Certificate) -> list[x509.RevokedCertificate]:
    """Return the entries of a CA's own revocation list, or none if it has no list yet."""
    Revocations(path).read([authority])  # raises InputError if the list is damaged or forged
    if not path.exists():
        return []
    found: list[x509.RevokedCertificate] = []
    for encoded in _split(_contents(path)):
        found.extend(_parse(encoded).signed)
    return found


def _contents(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"the revocation list {path} is missing, or is not a file")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"the revocation list {path} can't be read: {error.strerror}") from None


def _split(contents: bytes) -> Iterator[bytes]:
    """Yield the bytes of each list in a file.

    Bytes that are not a whole list are yielded too, so that `_parse` refuses them.
    """
    if _PEM_START in contents:
        yield from _PEM_BLOCK.findall(contents)
        rest = _PEM_BLOCK.sub(b"", contents)
        if _LEFTOVER.search(rest):
            yield rest
        return
    while True:
        length = _der_length(contents)
        yield contents[:length]
        contents = contents[length:]
        if not contents.strip():
            return


def _der_length(contents: bytes) -> int:
    """Return the length of the DER sequence at the start, or of all the bytes if there is none."""
    if len(contents) < 2 or contents[0] != _DER_SEQUENCE:
        return len(contents)
    # The second byte is either the body's length, or says how many further bytes hold that length.
    if contents[1] < _DER_LONG_LENGTH:
        return 2 + contents[1]
    header_length = 2 + contents[1] - _DER_LONG_LENGTH
    return header_length + int.from_bytes(contents[2:header_length])


def _parse(encoded: bytes) -> _List:
    """Parse one list. An error's message is written to follow "the revocation list PATH"."""
    load = x509.load_pem_x509_crl if _PEM_START in encoded else x509.load_der_x509_crl
    try:
        signed = load(encoded)
        _check_understood(signed.extensions)
        scope = pki.extension(signed, x509.IssuingDistributionPoint)
        is_delta = pki.extension(signed, x509.DeltaCRLIndicator) is not None
        listed = _List(signed, _Series(pki.comparable(signed.issuer), scope), is_delta)
        for entry in signed:
            _check_understood(entry.extensions)
            given = pki.extension(entry, x509.CRLReason)
            reason = given.reason if given else x509.ReasonFlags.unspecified
            if reason is x509.ReasonFlags.certificate_hold:
                listed.on_hold.add(entry.serial_number)
            elif reason is not x509.ReasonFlags.remove_from_crl:
                listed.revoked.add(entry.serial_number)
    except InputError:  # it is a ValueError too, and must keep its own message
        raise
    except _PARSING_ERRORS:
        raise InputError("is cut short, or is not in PEM or DER format") from None
    if scope is not None and scope.indirect_crl:
        raise InputError("is an indirect list. Give each CA's own list instead")
    return listed


def _check_understood(extensions: x509.Extensions) -> None:
    for extension in extensions:
        if extension.critical and extension.oid not in _KNOWN_EXTENSIONS:
            raise InputError(f"has the unknown critical extension {extension.oid.dotted_string}")


def _verify_signature(listed: _List, authorities: Sequence[x509.Certificate]) -> bool:
    """Return True if one of the authorities signed the list, and False if that can't be checked.

    It can't be checked if the issuer may be an intermediate CA whose certificate is not among the
    authorities. Any other list that they have not signed raises InputError.
    """
    issuers = [each for each in authorities if pki.comparable(each.subject) == listed.series.issuer]
    if any(_has_signed(issuer, listed.signed) for issuer in issuers):
        return True
    if not issuers and any(map(pki.may_have_intermediates, authorities)):
        return False
    raise InputError("is not signed by the CA")


def _has_signed(issuer: x509.Certificate, signed: x509.CertificateRevocationList) -> bool:
    usage = pki.extension(issuer, x509.KeyUsage)
    if usage is not None and not usage.crl_sign:
        return False
    try:
        key: Any = issuer.public_key()
        return signed.is_signature_valid(key)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        return False
