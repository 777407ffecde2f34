"""Compile a kernel on first use, for one signature, with a cache that cannot stop it running.

numba's own cache raises when no folder is writable or a file is damaged, and serves stale code
after an edit to a callee in another file. Here the folder is named after all the source that a
kernel can call, and any trouble with it costs only a compilation.
"""

import functools
import hashlib
import inspect
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, ParamSpec, TypeAlias, TypeVar, get_args, get_origin

import numba
import numpy as np
from numba import types

P = ParamSpec("P")
R = TypeVar("R")

# Kernels take constants and intrinsics from these by name, which leaves no trace of the file.
_SHARED_SOURCES = ("compiling.py", "lanes.py", "views.py")
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_LOCK = threading.RLock()

# A kernel's array is C-contiguous, has one dimension and is only read, unless these say otherwise.
Out = Annotated[R, "written"]
Dim2 = Annotated[R, 2]
Dim3 = Annotated[R, 3]
Dim4 = Annotated[R, 4]
# One element of an array that is annotated with a structured dtype. Its fields are attributes.
Record: TypeAlias = Any


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """A function that only kernels and other helpers call, or a kernel as one. LLVM inlines it."""
    compiled: Callable[P, R] = numba.njit(
        inspect.unwrap(function), no_cpython_wrapper=True, forceinline=True, _nrt=True, **_OPTIONS
    )
    return compiled


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A function that Python calls, by position, and that runs without the GIL.

    Its annotations are its one signature: `int`, `float`, `bool` or an array such as
    `Out[Dim2[Floats]]`. Anything else that is passed raises TypeError, so nothing is ever compiled
    twice.
    """
    compiled: Callable[P, R] | None = None

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        nonlocal compiled
        if compiled is None:
            with _LOCK:
                compiled = compiled or _compile(function)
        return compiled(*args, **kwargs)

    return call


def borrowing(function: Callable[P, R]) -> Callable[P, R]:
    """Marks a kernel that makes no array and is returned none, below its `@kernel`.

    numba then counts no references, which takes two atomic operations for each slice or call.
    """
    function.__dict__["borrows"] = True
    return function


def _numba_type(annotation: Any) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    array, *marks = get_args(annotation) if get_origin(annotation) is Annotated else [annotation]
    (element,) = get_args(get_args(array)[-1]) or get_args(array)  # NDArray may stay an alias
    element = next((mark for mark in marks if isinstance(mark, np.dtype)), element)
    dimensions = next((mark for mark in marks if isinstance(mark, int)), 1)
    is_read_only = not any(isinstance(mark, str) for mark in marks)
    return types.Array(numba.from_dtype(element), dimensions, "C", readonly=is_read_only)


def _compile(function: Callable[..., Any]) -> Any:
    folder = _cache_folder(function)
    if folder is not None:
        # A damaged cache raises whatever unpickling it raises. The second try writes a new one.
        for _ in range(2):
            try:
                return _build(function, folder)
            except numba.core.errors.NumbaError:
                raise
            except Exception:
                for damaged in folder.iterdir():
                    shutil.rmtree(damaged, ignore_errors=True)
    return _build(function, None)


def _build(function: Callable[..., Any], folder: Path | None) -> Any:
    dispatcher = numba.njit(function, _nrt=not hasattr(function, "borrows"), **_OPTIONS)
    if folder is not None:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
    parameters = inspect.signature(function).parameters.values()
    dispatcher.compile(tuple(_numba_type(each.annotation) for each in parameters))
    dispatcher.disable_compile()
    return dispatcher


def _cache_folder(function: Callable[..., Any]) -> Path | None:
    """The first writable folder for this kernel as its source now stands."""
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(_sources(function, set())):
        with suppress(OSError):  # an install without source files cannot be edited either
            digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / "sdstream" / f"{function.__name__}-{digest.hexdigest()[:16]}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield Path(__file__).parent / "__pycache__"
    with suppress(RuntimeError):  # the user has no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")


def _sources(function: Callable[..., Any], visited: set[Path]) -> set[Path]:
    """The files that define `function` and every helper and module of ours in reach of it."""
    source = Path(inspect.getfile(function))
    found = {source, *(Path(__file__).with_name(name) for name in _SHARED_SOURCES)}
    if source not in visited:
        visited.add(source)
        for value in list(function.__globals__.values()):
            if numba.extending.is_jitted(value):
                found |= _sources(value.py_func, visited)
            elif inspect.ismodule(value) and value.__name__.startswith("sdstream."):
                found.add(Path(inspect.getfile(value)))  # its constants are compiled in
    return found
