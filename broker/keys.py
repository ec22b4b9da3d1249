"""Reading one identity's keys.

`bandmarket keys DIR` makes DIR/broker, DIR/orchestrator and DIR/node, and for each seat that is
asked for a folder like DIR/node. Each is complete by itself and holds no other's secrets. An error
names a file and never shows what is in it.
"""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path

from broker.access import NODE, SEAT
from broker.errors import KeysError

BROKER_PUBLIC, AUTHORITY = "broker.public", "ca.crt"
CERTIFICATE, CERTIFICATE_KEY = "tls.crt", "tls.key"
PASSWORDS, ACL = "mosquitto.passwords", "mosquitto.acl"
NAME = "node.name"  # holds the name of a node's key, since its folder may be copied under another

_Z85_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


def secret_name(identity: str) -> str:
    return f"{identity}.secret"


def password_name(identity: str) -> str:
    return f"{identity}.password"


def allowed_name(identity: str) -> str:
    return f"{identity}.allowed"


def folder_for(given: Path, seat: str) -> Path:
    """The keys, in the whole folder `given`, with which a local process plays a `seat` (`user:3`).

    They are the seat's own if any seat has its own.
    """
    own = given / seat.replace(":", "-")
    if own.is_dir():
        return own
    if any(SEAT.fullmatch(part.name) for part in given.iterdir()):
        raise KeysError(
            f"{given} has keys for seats, but no {own.name}; make keys with this market's "
            "--providers, --users and --users-per-process, or with none of them"
        )
    return given


@dataclass(frozen=True)
class Keys:
    folder: Path
    identity: str

    @classmethod
    def find(cls, given: Path, identity: str) -> Keys:
        """`given` is the whole of what `bandmarket keys` made, or the identity's own part."""
        for folder in (given / identity, given):
            try:
                (folder / secret_name(identity)).stat()
            except (FileNotFoundError, NotADirectoryError):
                continue
            except OSError as error:
                raise KeysError(f"cannot read the keys in {folder}: {error.strerror}") from None
            return cls(folder.resolve(), identity)
        raise KeysError(
            f"{given} holds no keys for the {identity}; expected the folder that "
            f"`bandmarket keys` made, or a copy of its subfolder {identity}"
        )

    def path(self, name: str) -> Path:
        """A file that another library or program is to read."""
        path = self.folder / name
        if not (path.is_file() and os.access(path, os.R_OK)):
            raise KeysError(f"{path} is missing or cannot be read; copy the whole folder")
        return path

    def curve_keys(self, name: str) -> list[bytes]:
        """One Z85 key a line."""
        keys = self.path(name).read_bytes().split()
        if not all(map(_Z85_KEY.fullmatch, keys)):
            raise KeysError(f"{self.folder / name} is damaged; expected 40 Z85 characters a line")
        return keys

    def curve_key(self, name: str) -> bytes:
        keys = self.curve_keys(name)
        if len(keys) != 1:
            raise KeysError(f"{self.folder / name} holds {len(keys)} keys; expected one")
        return keys[0]

    def listed_seats(self) -> list[str]:
        """In the broker's part: the seats that have a key, or had one that was withdrawn."""
        lists = sorted(self.folder.glob(allowed_name("*")))
        return [path.stem for path in lists if SEAT.fullmatch(path.stem)]

    @property
    def name(self) -> str:
        """By which the broker knows this key: the identity, or the seat of a node that has one."""
        if self.identity != NODE or not (self.folder / NAME).exists():
            return self.identity
        name = self.path(NAME).read_text(errors="replace").strip()
        if name != NODE and not SEAT.fullmatch(name):
            raise KeysError(f"{self.folder / NAME} is damaged; expected a seat, such as user-3")
        return name

    @property
    def secret(self) -> bytes:
        return self.curve_key(secret_name(self.identity))

    @property
    def password(self) -> str:
        return self.path(password_name(self.identity)).read_text(errors="replace").strip()
