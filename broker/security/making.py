"""Makes a deployment's keys for both transports.

No secret is ever overwritten, and no file is readable by others at any moment. The certificate
authority signs one certificate and its key is then forgotten, so nobody can make a second.
"""

import hashlib
import os
import re
import secrets
from base64 import b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

import zmq
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from broker import keys as names
from broker.access import (
    BROKER,
    CLIENTS,
    NODE,
    ORCHESTRATOR,
    RELAY,
    SEAT,
    mosquitto_acl,
    users_of,
)
from broker.errors import KeysError

LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")
_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)  # so that a host whose clock is behind can connect
_VALID_FOR = timedelta(days=3650)
_HOST_NAME = re.compile(r"(?=.{1,253}$)[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*")
_ITERATIONS = 101  # Mosquitto's own; the passwords are 256 random bits and need no stretching


def make_keys(folder: Path, hosts: Sequence[str] = (), seats: Sequence[str] = ()) -> None:
    """Make all keys in `folder`, which must be new or empty.

    `hosts` are the names and addresses by which MQTT clients will reach the broker. Each of
    `seats`, such as `user-3`, gets a key of its own, and with them the relay does.
    """
    _check_seats(seats)
    authority, certificate, certificate_key = _certificates([*hosts, *LOCAL_HOSTS])
    public, secret = zmq.curve_keypair()
    brokers = {
        names.secret_name(BROKER): secret,
        names.CERTIFICATE: certificate,
        names.CERTIFICATE_KEY: certificate_key,
        names.ACL: b"",
        names.PASSWORDS: b"",
    }
    with _writing(folder):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise KeysError(f"{folder} is not empty, and keys are never overwritten")
        _write_private(folder / ".gitignore", b"*\n")
        _write_part(folder / BROKER, brokers)
        trust = {names.BROKER_PUBLIC: public, names.AUTHORITY: authority}
        _issue(folder, [*CLIENTS, *dict.fromkeys([*seats, RELAY] if seats else [])], trust)


def add_keys(folder: Path, seats: Sequence[str]) -> None:
    """Give each of `seats` a new key, in the whole `folder` that `make_keys` made."""
    _check_seats(seats)
    broker, known = (names.Keys.find(folder / part, part) for part in (BROKER, ORCHESTRATOR))
    if not broker.listed_seats():
        raise KeysError(f"{folder} has no keys for seats; make a new folder with --users")
    for seat in seats:
        if seat in broker.listed_seats() and broker.curve_keys(names.allowed_name(seat)):
            raise KeysError(f"{seat} has a key in {folder}; --withdraw it first")
        if (folder / seat).exists():
            raise KeysError(f"{folder / seat} exists, and keys are never overwritten; remove it")
    with _writing(folder):
        trust = {
            name: known.path(name).read_bytes() for name in (names.BROKER_PUBLIC, names.AUTHORITY)
        }
        _issue(folder, list(dict.fromkeys(seats)), trust)


def withdraw_keys(folder: Path, withdrawn: Sequence[str]) -> None:
    """Take keys off the broker's lists, in the whole `folder` or the broker's part of it.

    `withdrawn` holds seats, or `node` for the shared key.
    """
    keys = names.Keys.find(folder, BROKER)
    lines = keys.path(names.PASSWORDS).read_bytes().splitlines(keepends=True)
    users = [line.partition(b":")[0].decode(errors="replace") for line in lines]
    for name in withdrawn:
        if name not in users or name == ORCHESTRATOR:
            raise KeysError(
                f"{keys.folder} admits no node's key called {name!r}; expected a seat such as "
                "user-3, or node, that has not been withdrawn"
            )
    with _writing(folder):
        for name in withdrawn:  # an empty list stays, so the broker still guards the seats' topics
            _replace(keys.folder / names.allowed_name(name), b"")
        kept = (line for line, user in zip(lines, users, strict=True) if user not in withdrawn)
        _replace(keys.folder / names.PASSWORDS, b"".join(kept))


def _check_seats(seats: Sequence[str]) -> None:
    for seat in seats:
        if not SEAT.fullmatch(seat) or (seat.count("-") == 2 and len(users_of(seat)) < 2):
            raise KeysError(
                f"the seat is {seat!r}; expected such as provider-0, user-3 or user-0-99"
            )


def _issue(folder: Path, holders: Sequence[str], trust: dict[str, bytes]) -> None:
    """Write each holder's part, and enter it in the broker's. `trust` identifies the broker."""
    lists = folder / BROKER
    passwords, acl = ((lists / name).read_bytes() for name in (names.PASSWORDS, names.ACL))
    for name in holders:
        (public, secret), password = zmq.curve_keypair(), secrets.token_urlsafe(32).encode()
        identity = ORCHESTRATOR if name == ORCHESTRATOR else NODE
        own = {names.secret_name(identity): secret, names.password_name(identity): password}
        if identity == NODE:
            own[names.NAME] = name.encode()
        _write_part(folder / name, own | trust)
        _replace(lists / names.allowed_name(name), public + b"\n")
        passwords += _password_line(name, password)
        if (rules := mosquitto_acl(name).encode()) not in acl:
            acl += rules
    _replace(lists / names.ACL, acl)
    _replace(lists / names.PASSWORDS, passwords)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise KeysError(f"cannot write the keys to {folder}: {error.strerror}") from None


def _write_part(part: Path, files: dict[str, bytes]) -> None:
    part.mkdir(mode=0o700)
    for name, content in files.items():
        _write_private(part / name, content and content.rstrip() + b"\n")


def _replace(path: Path, content: bytes) -> None:
    """One of the broker's lists, whole or not at all."""
    draft = path.with_name(f".{secrets.token_hex(4)}")
    _write_private(draft, content)
    draft.replace(path)


def _write_private(path: Path, content: bytes) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(content)


def _password_line(user: str, password: bytes) -> bytes:
    """As `mosquitto_passwd` 2 writes it: PBKDF2 with SHA-512 and 12 bytes of salt."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password, salt, _ITERATIONS)
    return b"%b:$7$%d$%b$%b\n" % (user.encode(), _ITERATIONS, b64encode(salt), b64encode(digest))


def _certificates(hosts: Sequence[str]) -> tuple[bytes, bytes, bytes]:
    """In PEM: the authority's certificate, the broker's, and the broker's key."""
    alternatives = x509.SubjectAlternativeName(map(_host_entry, dict.fromkeys(hosts)))
    signer, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    issuer = f"bandmarket authority {secrets.token_hex(4)}"

    def draft(subject: str, public: ec.EllipticCurvePublicKey) -> x509.CertificateBuilder:
        signs = subject == issuer
        usage = x509.KeyUsage(not signs, False, False, False, False, signs, signs, False, False)
        signed_by = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key())
        return (
            x509.CertificateBuilder()
            .subject_name(x509.Name.from_rfc4514_string(f"CN={subject}"))
            .issuer_name(x509.Name.from_rfc4514_string(f"CN={issuer}"))
            .public_key(public)
            .serial_number(x509.random_serial_number())
            .not_valid_before(_VALID_FROM)
            .not_valid_after(datetime.now(UTC) + _VALID_FOR)
            .add_extension(x509.BasicConstraints(signs, 0 if signs else None), critical=True)
            .add_extension(usage, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
            .add_extension(signed_by, critical=False)
        )

    authority = draft(issuer, signer.public_key())
    server = (
        draft("bandmarket broker", key.public_key())
        .add_extension(alternatives, critical=False)
        .add_extension(x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH]), critical=False)
    )
    return (
        authority.sign(signer, hashes.SHA256()).public_bytes(Encoding.PEM),
        server.sign(signer, hashes.SHA256()).public_bytes(Encoding.PEM),
        key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()),
    )


def _host_entry(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(host))
    except ValueError:
        if not _HOST_NAME.fullmatch(host):
            raise KeysError(
                f"the host is {host!r}; expected a host name or an IP address, with no port"
            ) from None
        return x509.DNSName(host)
