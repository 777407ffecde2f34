"""Classify sensor time series as they arrive, with shapelets."""

from importlib import import_module
from typing import TYPE_CHECKING

from sdstream.errors import InputError, ModelFileError, RequestError, SdstreamError

if TYPE_CHECKING:
    from sdstream.formats.reader import read
    from sdstream.shapelets.fitting import fit
    from sdstream.shapelets.model import Model, load
    from sdstream.wire.async_client import AsyncClient
    from sdstream.wire.client import Client

__version__ = "0.3.0"

__all__ = [
    "AsyncClient",
    "Client",
    "InputError",
    "Model",
    "ModelFileError",
    "RequestError",
    "SdstreamError",
    "fit",
    "load",
    "read",
]

# Imported on first use, so that the gateway, a producer and `--help` never load numba.
_HOMES = {
    "AsyncClient": "sdstream.wire.async_client",
    "Client": "sdstream.wire.client",
    "Model": "sdstream.shapelets.model",
    "fit": "sdstream.shapelets.fitting",
    "load": "sdstream.shapelets.model",
    "read": "sdstream.formats.reader",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'sdstream' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
