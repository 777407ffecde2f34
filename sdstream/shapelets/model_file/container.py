"""Write one Arrow table with a format number and a checksum, and check both before Arrow reads it.

Arrow has no checksum of its own, and can crash on damaged input. Our header is a value in the
schema's metadata, which an Arrow file holds twice. Its SHA-256 is that of the whole file with
both copies of the digest written as zeros.
"""

import itertools
import re
import struct

import pyarrow as pa

from sdstream import checksum, limits
from sdstream.errors import ModelFileError

FORMAT = 2

_MAGIC = b"ARROW1"
# JSON escapes a tab, so no text of the user's in the metadata can look like the header.
_HEADER = re.compile(rb"sdstream model\tformat (\d{1,9})\tsha256 ([0-9a-f]{64})")
_BLANK = b"0" * 64


def write(batch: pa.RecordBatch, description: bytes, number: int = FORMAT) -> bytes:
    blank = b"sdstream model\tformat %d\tsha256 %s" % (number, _BLANK)
    batch = batch.replace_schema_metadata({"sdstream.seal": blank, "sdstream.model": description})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, batch.schema) as writer:
        writer.write_batch(batch)
    data = sink.getvalue().to_pybytes()
    return _with_digest(data, blank, checksum.digest(data).hex().encode())


def read(data: bytes) -> tuple[pa.RecordBatch, bytes]:
    """The table, not yet validated, and its description."""
    if len(data) > limits.MAX_MODEL_BYTES:
        raise ModelFileError(f"a model is at most {limits.MAX_MODEL_BYTES // limits.MIB} MiB")
    if not _MAGIC.startswith(data[: len(_MAGIC)]):
        raise ModelFileError("this is not an sdstream model: it is no Arrow file")
    if len(data) < 2 * len(_MAGIC) or not data.endswith(_MAGIC):
        raise ModelFileError("the model file is truncated; copy it again")
    found = _HEADER.search(data)
    if not found:
        raise ModelFileError("this Arrow file is not an sdstream model")
    check_format(int(found[1]))
    if checksum.digest(_with_digest(data, found[0], _BLANK)).hex().encode() != found[2]:
        raise ModelFileError("the model file was altered or damaged: its checksum does not match")

    # pa.ipc.read_schema would crash on a message that is no schema.
    stream = pa.py_buffer(data)[8:]
    schema = pa.ipc.open_stream(stream).schema
    _, message = itertools.islice(pa.ipc.MessageReader.open_stream(stream), 2)
    if message.type != "record batch" or _is_compressed(message.metadata.to_pybytes()):
        raise ModelFileError("a model file holds one uncompressed table, and this one does not")
    return pa.ipc.read_record_batch(message, schema), schema.metadata[b"sdstream.model"]


def check_format(number: int) -> None:
    if number > FORMAT:
        raise ModelFileError(
            f"the model has format {number}, from a newer sdstream; this one reads format "
            f"{FORMAT}, so upgrade it"
        )


def _with_digest(data: bytes, header: bytes, digest: bytes) -> bytes:
    changed = bytearray(data)
    for start in data.find(header), data.rfind(header):
        changed[start + len(header) - len(digest) : start + len(header)] = digest
    return bytes(changed)


def _is_compressed(flatbuffer: bytes) -> bool:
    """Whether Message.header.compression is set. pyarrow would inflate it to any size."""

    def follow(table: int, field: int) -> int | None:
        offsets = table - struct.unpack_from("<i", flatbuffer, table)[0]
        if 4 + 2 * field >= struct.unpack_from("<H", flatbuffer, offsets)[0]:
            return None
        at = table + struct.unpack_from("<H", flatbuffer, offsets + 4 + 2 * field)[0]
        return None if at == table else int(at + struct.unpack_from("<I", flatbuffer, at)[0])

    message = struct.unpack_from("<I", flatbuffer)[0]
    header = follow(message, 2)
    # Before Arrow 1.0, a message named its compression in its own metadata.
    return header is None or follow(header, 3) is not None or follow(message, 4) is not None
