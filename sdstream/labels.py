"""What a label is, when two labels are the same class, and the name of an unnamed stream."""

from numbers import Real

from sdstream.errors import InputError

DEFAULT_STREAM = "default"
Label = str | int | bool
LEAST_PROBABILITY = 1e-6  # of a class: less counts as this wherever a logarithm is taken


def label_text(label: Label) -> str:
    """The text that identifies a label's class: `1` and `"1"` are one class."""
    if isinstance(label, bool):
        return "true" if label else "false"
    return str(label)


def optional_text(label: Label | None) -> str | None:
    return None if label is None else label_text(label)


def as_label(value: object) -> Label:
    """Turn a Python or numpy scalar into a label. Whole floats count as integers."""
    if hasattr(value, "item") and getattr(value, "ndim", None) == 0:
        is_time = getattr(getattr(value, "dtype", None), "kind", None) in ("M", "m")
        if is_time or getattr(value, "mask", False):  # `item` would make a number of either
            raise _no_label(value)
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, str | int):
        return value
    if isinstance(value, Real) and float(value).is_integer():
        return int(float(value))
    raise _no_label(value)


def _no_label(value: object) -> InputError:
    return InputError(f"a label is a string, an integer or a boolean, not {value!r}")
