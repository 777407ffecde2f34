"""A head as JSON: inside a model file, and on its own when only the head has changed."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct, convert

from sdstream import limits
from sdstream.arrays import Floats, Integers, Packed
from sdstream.errors import InputError
from sdstream.labels import Label, label_text
from sdstream.shapelets.discovery import Discovery
from sdstream.shapelets.heads.linear import LinearHead
from sdstream.shapelets.heads.neighbours import NeighboursHead
from sdstream.shapelets.interfaces import Head
from sdstream.shapelets.model_file.contents import ModelContents

Count = Annotated[int, Meta(ge=0, le=2**53)]

_HEADS: dict[str, Any] = {head.kind: head for head in (LinearHead, NeighboursHead)}
_DTYPES: dict[Any, str] = {Floats: "<f4", Integers: "<i8"}


class StoredArray(Packed, array_like=False, kw_only=True, forbid_unknown_fields=True):
    """An array with named fields. `kw_only` puts these two after `dtype`, as released."""

    shape: Annotated[tuple[Count, ...], Meta(min_length=1, max_length=2)]
    data: bytes


class StoredHead(Struct, forbid_unknown_fields=True):
    """A head of either kind as plain data, with the classes that it answers."""

    kind: str
    classes: Annotated[list[Label], Meta(max_length=limits.MAX_CLASSES)]
    version: Count
    revision: Count
    fields: dict[str, float | StoredArray]


def per_feature_fields(kind: str) -> tuple[str, ...]:
    if kind not in _HEADS:
        raise InputError(f"there is no kind of head called {kind!r}")
    names: tuple[str, ...] = _HEADS[kind].per_feature
    return names


def store_head(model: ModelContents, skip: int) -> StoredHead:
    """A model's head without its first `skip` features, which a model file has as columns."""
    head: Any = model.head
    stored: dict[str, float | StoredArray] = {}
    for field in fields(head):
        value = getattr(head, field.name)
        if field.type is float:
            stored[field.name] = float(value)
            continue
        rows = value[skip:] if field.name in head.per_feature else value
        stored[field.name] = StoredArray.of(np.asarray(rows, _DTYPES[field.type]))
    return StoredHead(head.kind, list(model.classes), model.version, model.revision, stored)


def restore_head(stored: StoredHead, discovery: Discovery, skipped: Mapping[str, Floats]) -> Head:
    """Rebuild and check a head. `skipped` holds what `store_head` left out, a row a feature."""
    per_feature_fields(stored.kind)
    if len({label_text(label) for label in stored.classes}) != len(stored.classes):
        raise InputError("a class is listed twice")
    values: dict[str, Any] = dict(stored.fields)
    for name, value in stored.fields.items():
        if isinstance(value, StoredArray):
            array = value.array()
            before = skipped.get(name, array[:0])
            values[name] = np.concatenate([before.reshape(len(before), *array.shape[1:]), array])
    head: Head = convert(values, _HEADS[stored.kind])
    head.check(discovery.blocks, len(stored.classes) or 1)  # without labels, one unnamed class
    return head
