"""CURVE keys and their roles.

A key folder holds the gateway's secret, the list of admitted keys, and one file for each client,
which is all that the client needs.
"""

import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal, TypeVar, get_args

import msgspec
import zmq

from sdstream.errors import InputError
from sdstream.files import give_to_owner, replacing
from sdstream.wire import requests

FORMAT_VERSION = 1

Role = Literal["producer", "consumer", "operator", "worker", "trainer"]
ROLES: tuple[Role, ...] = get_args(Role)
SUBSCRIBERS: tuple[Role, ...] = ("consumer", "operator")
# The requests that each role may send. Workers and the trainer send only their own messages.
ALLOWED: dict[Role, frozenset[type]] = {
    "producer": frozenset(get_args(requests.Data | requests.SetLabel | requests.GetStatus)),
    "consumer": frozenset(get_args(requests.Query | requests.TrainerQuery)),
    "operator": frozenset(requests.OPS),
    "worker": frozenset(),
    "trainer": frozenset(),
}

_Z85 = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}\Z")]


class _KeyFile(msgspec.Struct, kw_only=True):
    """What every file of a key folder has: the number of its format."""

    version: int = FORMAT_VERSION


class Key(_KeyFile):
    """A key pair, and the public key of the gateway that it opens."""

    public: _Z85
    secret: _Z85
    gateway: _Z85


class Admitted(msgspec.Struct):
    """A client that the gateway lets in, and its role."""

    name: str
    role: Role
    public: _Z85


class _AdmittedList(_KeyFile):
    """The file that lists the admitted clients."""

    keys: list[Admitted]


_File = TypeVar("_File", bound=_KeyFile)


def _read(path: Path, kind: type[_File]) -> _File:
    try:
        text = path.read_bytes().decode("utf-8-sig")
        if (version := msgspec.json.decode(text, type=_KeyFile).version) > FORMAT_VERSION:
            raise InputError(f"{path} has the newer format {version}; upgrade sdstream")
        return msgspec.json.decode(text, type=kind)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; see sdstream keys") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is no sdstream key file: {error}") from None


def _write(path: Path, content: _KeyFile) -> None:
    with replacing(path, mode=0o600) as file:
        file.write(msgspec.json.format(msgspec.json.encode(content)) + b"\n")
        give_to_owner(file.fileno(), path.parent)


def read_key(path: str | os.PathLike[str]) -> Key:
    return _read(Path(path), Key)


class KeyFolder:
    """Makes, lists and withdraws the keys that one gateway admits."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.list_path = path / "admitted.json"

    def key_path(self, name: str) -> Path:
        return self.path / f"{name}.key"

    def gateway_key(self) -> Key:
        return read_key(self.key_path("gateway"))

    def admitted(self) -> list[Admitted]:
        return _read(self.list_path, _AdmittedList).keys

    def create(self, name: str, role: str, gateway: str | None = None) -> Path:
        """Make and admit a key, and the folder if it is missing.

        It opens the `gateway` of that public key, or else the folder's own, made on first use.
        """
        if not re.fullmatch(r"\w[\w.-]{0,63}", name, re.ASCII) or name.lower() == "gateway":
            rule = "use letters, digits, '.', '_' and '-', and not 'gateway'"
            raise InputError(f"{name!r} cannot name a key: {rule}")
        if role not in ROLES:
            raise InputError(f"the role must be one of {', '.join(ROLES)}, not {role!r}")
        if not self.path.exists():
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            give_to_owner(self.path, self.path.parent)
        with self._editing() as admitted:
            if any(key.name == name for key in admitted):
                raise InputError(f"there is a key {name!r} already; withdraw it first")
            if gateway is None and not self.key_path("gateway").exists():
                public, secret = map(bytes.decode, zmq.curve_keypair())
                _write(self.key_path("gateway"), Key(public, secret, public))
            public, secret = map(bytes.decode, zmq.curve_keypair())
            _write(self.key_path(name), Key(public, secret, gateway or self.gateway_key().public))
            admitted.append(Admitted(name, role, public))
        return self.key_path(name)

    def withdraw(self, name: str) -> None:
        with self._editing() as admitted:
            kept = [key for key in admitted if key.name != name]
            if len(kept) == len(admitted):
                raise InputError(f"{self.path} admits no key {name!r}")
            admitted[:] = kept
        self.key_path(name).unlink(missing_ok=True)

    @contextmanager
    def _editing(self) -> Iterator[list[Admitted]]:
        folder = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            admitted = self.admitted() if self.list_path.exists() else []
            yield admitted
            _write(self.list_path, _AdmittedList(admitted))
        finally:
            os.close(folder)
