"""A head as JSON: inside a model file, and on its own when only the head has changed."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from sdstream import limits
from sdstream.arrays import Floats, Integers
from sdstream.errors import InputError
from sdstream.labels import Label, label_text
from sdstream.shapelets.discovery import Discovery
from sdstream.shapelets.heads.linear import LinearHead
from sdstream.shapelets.heads.neighbours import NeighboursHead
from sdstream.shapelets.parts import Head

Count = Annotated[int, Meta(ge=0, le=2**53)]

_HEADS: dict[str, Any] = {head.kind: head for head in (LinearHead, NeighboursHead)}
_DTYPES: dict[Any, Literal["<f4", "<i8"]] = {Floats: "<f4", Integers: "<i8"}


class StoredArray(Struct, forbid_unknown_fields=True):
    dtype: Literal["<f4", "<i8"]
    shape: Annotated[list[Count], Meta(min_length=1, max_length=2)]
    data: bytes


class StoredHead(Struct, forbid_unknown_fields=True):
    kind: str
    classes: Annotated[list[Label], Meta(min_length=1, max_length=limits.MAX_CLASSES)]
    version: Count
    revision: Count
    fields: dict[str, float | StoredArray]


def per_feature_fields(kind: str) -> tuple[str, ...]:
    if kind not in _HEADS:
        raise InputError(f"there is no kind of head called {kind!r}")
    names: tuple[str, ...] = _HEADS[kind].per_feature
    return names


def store_fields(head: Any, skip: int = 0) -> dict[str, float | StoredArray]:
    """A head's fields, without the first `skip` features, which a model file has as columns."""
    stored: dict[str, float | StoredArray] = {}
    for field in fields(head):
        value = getattr(head, field.name)
        if field.type is float:
            stored[field.name] = float(value)
            continue
        dtype = _DTYPES[field.type]
        array = np.asarray(value[skip:] if field.name in head.per_feature else value, dtype)
        stored[field.name] = StoredArray(dtype, list(array.shape), array.tobytes())
    return stored


def restore_head(stored: StoredHead, discovery: Discovery, skipped: Mapping[str, Floats]) -> Head:
    """Rebuild and check a head. `skipped` holds what `store_fields` left out, a row a feature."""
    per_feature_fields(stored.kind)
    if len({label_text(label) for label in stored.classes}) != len(stored.classes):
        raise InputError("a class is listed twice")
    expected = {field.name: field.type for field in fields(_HEADS[stored.kind])}
    if stored.fields.keys() != expected.keys():
        raise InputError(f"a {stored.kind} head has the fields {', '.join(expected)}")
    values: dict[str, float | NDArray[Any]] = {}
    for name, value in stored.fields.items():
        if getattr(value, "dtype", None) != _DTYPES.get(expected[name]):
            raise InputError(f"the head's {name} has the wrong type")
        if isinstance(value, StoredArray):
            array = np.frombuffer(value.data, value.dtype).reshape(value.shape)
            before = skipped.get(name, array[:0])
            values[name] = np.concatenate([before.reshape(len(before), *array.shape[1:]), array])
        else:
            values[name] = value
    head: Head = _HEADS[stored.kind](**values)
    features = discovery.shapelet_features
    head.check(features, discovery.width - features, len(stored.classes))
    return head
