"""The fleet's certificate authority. It keeps every certificate that it issues, so that it can revoke them."""

import ipaddress
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from fleetform._errors import InputError
from fleetform._files.atomic import write_file

SECRET_MODE = 0o600
_CERTIFICATE_LIFE, _AUTHORITY_LIFE = timedelta(days=3653), timedelta(days=4 * 3653)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)  # a device without a clock wakes up here, and must still connect
_PEM = serialization.Encoding.PEM


def _subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def _key_at(path: Path) -> ec.EllipticCurvePrivateKey:
    """The key in this file, which is made if it is not there."""
    if not path.exists():
        key = ec.generate_private_key(ec.SECP256R1())
        write_file(
            path, key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()), SECRET_MODE
        )
    try:
        loaded = serialization.load_pem_private_key(path.read_bytes(), None)
    except (ValueError, TypeError):
        loaded = None
    if not isinstance(loaded, ec.EllipticCurvePrivateKey):
        raise InputError(f"{path} is damaged, or not a key that fleetform made; restore it from a backup")
    return loaded


def _draft(
    subject: x509.Name, key: ec.EllipticCurvePrivateKey, life: timedelta, is_authority: bool
) -> x509.CertificateBuilder:
    usage = x509.KeyUsage(True, False, False, False, False, is_authority, is_authority, False, False)
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(_EPOCH)
        .not_valid_after(datetime.now(UTC) + life)
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _self_signed(name: x509.Name, key: ec.EllipticCurvePrivateKey) -> bytes:
    return _draft(name, key, _AUTHORITY_LIFE, True).issuer_name(name).sign(key, hashes.SHA256()).public_bytes(_PEM)


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


class Authority:
    def __init__(self, folder: Path) -> None:
        if not (folder / "ca.key").is_file():
            raise InputError(
                f"{folder / 'ca.key'} is not there; name a folder that `fleetform init` made, with its CA key in place"
            )
        self._folder, self._key = folder, _key_at(folder / "ca.key")
        self._pem = (folder / "ca.crt").read_bytes()
        self._name = x509.load_pem_x509_certificate(self._pem).subject

    @classmethod
    def create(cls, folder: Path) -> "Authority":
        folder.mkdir(0o700)
        key, name = _key_at(folder / "ca.key"), _subject(f"fleetform CA {x509.random_serial_number() % 2**32:08x}")
        write_file(folder / "ca.crt", _self_signed(name, key))
        return cls(folder)

    def extend_if_due(self) -> None:
        """If it would end before a new certificate. It keeps its name and key, so old and new copies work together."""
        if x509.load_pem_x509_certificate(self._pem).not_valid_after_utc < datetime.now(UTC) + _CERTIFICATE_LIFE:
            self._pem = _self_signed(self._name, self._key)
            write_file(self._folder / "ca.crt", self._pem)

    def issue(self, name: str, folder: Path, hosts: Sequence[str] = ()) -> None:
        """Write tls.crt, tls.key and ca.crt. A key that is there is kept. With `hosts`, it is a broker's."""
        purpose = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
        draft = (
            _draft(_subject(name), _key_at(folder / "tls.key"), _CERTIFICATE_LIFE, False)
            .issuer_name(self._name)
            .add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()), critical=False)
        )
        if hosts:
            draft = draft.add_extension(x509.SubjectAlternativeName(map(_host_name, hosts)), critical=False)
        certificate = draft.sign(self._key, hashes.SHA256())
        for path in (self._folder / "issued" / name / f"{certificate.serial_number:x}.crt", folder / "tls.crt"):
            write_file(path, certificate.public_bytes(_PEM))
        write_file(folder / "ca.crt", self._pem)

    def holders(self) -> dict[str, datetime]:
        """Who has a valid certificate, and until when."""
        expiries: dict[str, datetime] = {}
        for path in sorted(self._folder.glob("issued/*/*.crt")):
            expiry = x509.load_pem_x509_certificate(path.read_bytes()).not_valid_after_utc
            expiries[path.parent.name] = max(expiry, expiries.get(path.parent.name, expiry))
        return expiries

    def revoke(self, name: str) -> None:
        """Every certificate that the name was ever given, renewed ones too."""
        (self._folder / "revoked").mkdir(exist_ok=True)
        for path in (self._folder / "issued" / name).glob("*.crt"):
            path.replace(self._folder / "revoked" / path.name)

    def revocation_list(self) -> bytes:
        """It lasts as long as the authority, because a broker refuses everyone once its list has expired."""
        draft = x509.CertificateRevocationListBuilder().issuer_name(self._name).last_update(_EPOCH)
        draft = draft.next_update(datetime.now(UTC) + _AUTHORITY_LIFE)
        for path in self._folder.glob("revoked/*.crt"):
            entry = x509.RevokedCertificateBuilder().serial_number(int(path.stem, 16)).revocation_date(_EPOCH)
            draft = draft.add_revoked_certificate(entry.build())
        return draft.sign(self._key, hashes.SHA256()).public_bytes(_PEM)
