"""SHA-256, the one checksum of stored files and of models on their way."""

import hashlib

from sdstream.errors import InputError

_SIZE = hashlib.sha256().digest_size


def digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def prepend(body: bytes) -> bytes:
    return digest(body) + body


def verify(data: bytes) -> bytes:
    """The body that was given to `prepend`. Raises InputError if it has changed since."""
    body = data[_SIZE:]
    if digest(body) != data[:_SIZE]:
        raise InputError("its checksum does not match")
    return body
