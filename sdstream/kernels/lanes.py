"""Sixteen float32 numbers as one value, for use inside kernels.

numba does not vectorise a float minimum, and spills accumulators that live in arrays. Lanes are
LLVM's `<16 x float>`: they stay in registers, and LLVM lowers them to AVX-512, AVX2, SSE or NEON.
Lanes take `+`, `-`, `*` and `/` with other lanes. Nothing here checks bounds or expects NaN.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
NO_COUNT = 2.0**23  # from here on float32 has only whole numbers, so its bits count in ones

Lanes: TypeAlias = Any  # for annotations: the values exist only in compiled code

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_NO_NAN = ("nnan", "nsz")


class _LanesType(types.Type):  # type: ignore[misc]
    """numba's type for sixteen float32 numbers in one vector."""


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_typed: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic  # for mypy


def _holds(array: Any, dtype: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == dtype and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(array.data, [args[1]], inbounds=True)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, WIDTH)(order))


def _splat(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(_VECTOR(ir.Undefined), number, _INT(0))
    return _shuffle(builder, vector, [0] * WIDTH)


def _call(builder: Any, name: str, *args: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, args, fastmath=_NO_NAN)


def _elementwise(name: str, *args: Any) -> Any:
    return _LANES(*[_LANES] * len(args)), lambda _, builder, __, a: _call(builder, name, *a)


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        for half in (8, 4, 2, 1):
            swapped = _shuffle(builder, vector, [lane ^ half for lane in range(WIDTH)])
            vector = combine(builder, vector, swapped)
        return builder.extract_element(vector, _INT(0))

    return types.float32(_LANES), generate


@_typed
def load(typing: Any, array: Any, at: Any) -> Any:
    """`array.flat[at : at + 16]` of a C-contiguous array of float32 or int16."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        stored = ir.VectorType(context.get_data_type(array.dtype), WIDTH)
        numbers = builder.load(builder.bitcast(address, stored.as_pointer()), align=1)
        return numbers if stored == _VECTOR else builder.sitofp(numbers, _VECTOR)

    is_known = _holds(array, types.float32) or _holds(array, types.int16)
    return (_LANES(array, types.intp), generate) if is_known else None


@_typed
def store(typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    """`array.flat[at : at + 16] = lanes`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, _VECTOR.as_pointer()), align=4)
        return context.get_dummy_value()

    writable = _holds(array, types.float32) and array.mutable
    return (types.void(array, types.intp, _LANES), generate) if writable else None


@_typed
def splat(typing: Any, number: Any) -> Any:
    """One number in every lane."""
    return _LANES(types.float32), lambda _, builder, __, args: _splat(builder, args[0])


@_typed
def splat_at(typing: Any, array: Any, at: Any) -> Any:
    """`array.flat[at]` in every lane, without numba's test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _splat(builder, builder.load(_address(context, builder, signature, args)))

    return (_LANES(array, types.intp), generate) if _holds(array, types.float32) else None


@_typed
def keep_order(typing: Any) -> Any:
    """No load moves across this, unless the processor has AVX-512's many registers. With fewer,
    LLVM's own order loads the same lanes again for each use."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if "+avx512f" not in context.codegen().magic_tuple()[-1]:
            builder.fence("seq_cst", "singlethread")  # which takes no instruction
        return context.get_dummy_value()

    return types.void(), generate


@_typed
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, in one instruction where the processor has it."""
    return _elementwise("fmuladd", a, b, c)


@_typed
def minimum(typing: Any, a: Any, b: Any) -> Any:
    return _elementwise("minnum", a, b)


@_typed
def maximum(typing: Any, a: Any, b: Any) -> Any:
    return _elementwise("maxnum", a, b)


@_typed
def sqrt(typing: Any, a: Any) -> Any:
    return _elementwise("sqrt", a)


@_typed
def where_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `a < b`, and `otherwise` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return _LANES(_LANES, _LANES, _LANES, _LANES), generate


@_typed
def count_less(typing: Any, a: Any, b: Any, counts: Any) -> Any:
    """`counts`, plus 1 in the lanes where `a < b`. They must start from `NO_COUNT`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers = ir.VectorType(_INT, WIDTH)
        ones = builder.zext(builder.fcmp_ordered("<", args[0], args[1]), integers)
        return builder.bitcast(builder.add(builder.bitcast(args[2], integers), ones), _VECTOR)

    return _LANES(_LANES, _LANES, _LANES), generate


@_typed
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes, added in the same order on every processor."""
    return _reduction(lambda builder, a, b: builder.fadd(a, b))


@_typed
def smallest(typing: Any, lanes: Any) -> Any:
    """The least of the lanes."""
    return _reduction(lambda builder, a, b: _call(builder, "minnum", a, b))


def _define_operator(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: _LANES if a == b == _LANES else None)
    lower_builtin(symbol, _LanesType, _LanesType)(
        lambda _, builder, __, args: getattr(builder, instruction)(*args)
    )


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)
