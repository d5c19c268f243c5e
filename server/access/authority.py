"""A site's own certificate authority, which signs for its server and its vehicles."""

import ipaddress
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from fleet.errors import InputError
from fleet.files import read_bytes, write_bytes

MAX_PEM_BYTES = 500_000  # A whole system's bundle of authorities fits.
AUTHORITY_LIFE = timedelta(days=30 * 365)  # It is long, since replacing it takes a visit to every vehicle.
SERVER_LIFE = timedelta(days=825)  # This is the most that Apple's systems accept.
# Authority and client certificates are valid from this date, so that a wrong clock does not refuse them.
_ANY_CLOCK = datetime(1970, 1, 1, tzinfo=UTC)
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_HOST_NAME = re.compile(r"(\*\.)?[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*")
_SIGNS_CERTIFICATES = x509.KeyUsage(False, False, False, False, False, True, True, False, False)

_Key = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey


class Identity(NamedTuple):
    """A certificate and its private key, both as PEM text."""

    certificate: str
    key: str


class Authority:
    """Issues certificates with the key and certificate in a folder's `ca.key` and `ca.pem`."""

    def __init__(self, folder: Path) -> None:
        certificate = read_bytes(folder / "ca.pem", "the authority's certificate", MAX_PEM_BYTES)
        key = read_bytes(folder / "ca.key", "the key that `fleetloc certificates` made", MAX_PEM_BYTES)
        try:
            self._certificate = x509.load_pem_x509_certificate(certificate)
            loaded = serialization.load_pem_private_key(key, None)
        except (ValueError, TypeError):
            loaded = None
        if not isinstance(loaded, _Key) or loaded.public_key() != self._certificate.public_key():
            raise InputError(f"{folder}: ca.key is not the unencrypted PEM key of ca.pem; restore the pair")
        self._key: _Key = loaded

    def for_client(self, name: str) -> Identity:
        """Issues a certificate that lasts as long as the authority. Only revoking shuts a vehicle out."""
        purpose = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH])
        return self._issue(name, _ANY_CLOCK, self._certificate.not_valid_after_utc, purpose)

    def for_server(self, names: Sequence[x509.GeneralName], since: datetime) -> Identity:
        purpose = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])
        hosts = x509.SubjectAlternativeName(names)
        return self._issue("fleetloc server", since, since + SERVER_LIFE, purpose, hosts)

    def _issue(self, name: str, since: datetime, until: datetime, *more: x509.ExtensionType) -> Identity:
        key = ec.generate_private_key(ec.SECP256R1())
        draft = _draft(_named(name), key, since, until).issuer_name(self._certificate.subject)
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        for extension in (x509.BasicConstraints(ca=False, path_length=None), issuer, *more):
            draft = draft.add_extension(extension, critical=False)
        return _in_pem(draft.sign(self._key, hashes.SHA256()), key)


def certify_server(folder: Path, names: Sequence[str]) -> datetime:
    """Writes a new server certificate, and an authority if there is none. Returns when it expires."""
    hosts = [_host(name) for name in dict.fromkeys([*names, *_LOOPBACK])]
    if not any((folder / name).exists() for name in ("ca.pem", "ca.key", "server.key")):
        _keep(folder, "ca", _new_authority())
    # It starts a day early, for clocks that are set to the wrong time zone.
    since = datetime.now(UTC) - timedelta(days=1)
    _keep(folder, "server", Authority(folder).for_server(hosts, since))
    return since + SERVER_LIFE


def _new_authority() -> Identity:
    key, name = ec.generate_private_key(ec.SECP256R1()), _named("fleetloc site authority")
    draft = (
        _draft(name, key, _ANY_CLOCK, datetime.now(UTC) + AUTHORITY_LIFE)
        .issuer_name(name)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_SIGNS_CERTIFICATES, critical=True)
    )
    return _in_pem(draft.sign(key, hashes.SHA256()), key)


def _draft(subject: x509.Name, key: _Key, since: datetime, until: datetime) -> x509.CertificateBuilder:
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(since)
        .not_valid_after(until)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _named(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def _host(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        if _HOST_NAME.fullmatch(name):
            return x509.DNSName(name)
    raise InputError(f"--name is {name[:80]!r}; give a host name or an IP address, without scheme or port")


def _in_pem(certificate: x509.Certificate, key: _Key) -> Identity:
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return Identity(certificate.public_bytes(pem).decode(), secret.decode())


def _keep(folder: Path, stem: str, identity: Identity) -> None:
    write_bytes(folder / f"{stem}.key", identity.key.encode(), secret=True)
    write_bytes(folder / f"{stem}.pem", identity.certificate.encode())
