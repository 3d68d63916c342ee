"""Eight complex numbers that numba keeps in the processor's vector registers, one for each flow.

Each flow is a *lane*. Lanes add and multiply like complex numbers, so that compiled code reads as
if it were written for one flow. numba's own loops over the flows take several times as long.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

LANES = 8

_PART = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)  # A diverging flow makes NaN, so the compiler may assume no more than this.

Parts = tuple[Any, Any]
"""The real and the imaginary parts of all lanes, as values of the compiler."""


class LanesType(types.Type):
    """This is the type by which numba knows them."""


_TYPE = LanesType("Lanes")


@register_model(LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.ArrayType(_PART, 2))


def compiled(function: Any) -> Any:
    """Compile a function at its first call, or load it from the cache. It frees Python's lock."""
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(function, **options)


def inlined(function: Any) -> Any:
    return numba.njit(function, inline="always", error_model="numpy")


@inlined
def room_for(count: int) -> Any:
    """Return an array by row, real or imaginary part, and lane."""
    return np.empty((count, 2, LANES))


def _get(_: Any, array: Any, row: Any) -> Any:
    """Return a row of an array from `room_for`. A cell of a complex array goes to all lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _places(context, builder, signature, arguments)
        parts = [builder.load(place, align=8) for place in places]
        return cgutils.pack_array(builder, [_in_all_lanes(builder, part) for part in parts])

    return _TYPE(array, row), build


def _put(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Write a row of an array from `room_for`. A cell of a complex array takes the first lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        places = _places(context, builder, signature, arguments)
        for place, part in zip(places, cgutils.unpack_tuple(builder, arguments[2]), strict=True):
            kept = part if array.ndim == 3 else builder.extract_element(part, cgutils.int32_t(0))
            builder.store(kept, place, align=8)

    return types.void(array, row, lanes), build


def _spread(_: Any, number: Any) -> Any:
    """Put one complex number into all lanes."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, arguments[0], 2)
        return cgutils.pack_array(builder, [_in_all_lanes(builder, part) for part in parts])

    return _TYPE(types.complex128), build


def _places(context: Any, builder: Any, signature: Any, arguments: Any) -> Parts:
    array_type, row_type = signature.args[:2]
    assert array_type.layout == "C"
    cells = context.make_array(array_type)(context, builder, arguments[0]).data
    part = _PART if array_type.ndim == 3 else ir.DoubleType()
    rows = builder.bitcast(cells, ir.ArrayType(part, 2).as_pointer())
    row = context.cast(builder, arguments[1], row_type, types.intp)
    return builder.gep(rows, [row, row.type(0)]), builder.gep(rows, [row, row.type(1)])


def _in_all_lanes(builder: Any, part: Any) -> Any:
    if part.type == _PART:
        return part
    first = builder.insert_element(_PART(ir.Undefined), part, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))


def _of_one(formula: Callable[[Any, Parts], Parts]) -> Any:
    return intrinsic(lambda _, one: (_TYPE(_TYPE), _builder_of(formula)))


def _of_two(formula: Callable[[Any, Parts, Parts], Parts]) -> Any:
    return intrinsic(lambda _, one, other: (_TYPE(_TYPE, _TYPE), _builder_of(formula)))


def _builder_of(formula: Callable[..., Parts]) -> Any:
    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        operands = [cgutils.unpack_tuple(builder, lanes) for lanes in arguments]
        return cgutils.pack_array(builder, formula(builder, *operands))

    return build


def _part_by_part(instruction: str) -> Any:
    def formula(builder: Any, one: Parts, other: Parts) -> Parts:
        emit = getattr(builder, instruction)
        return emit(one[0], other[0], flags=_FUSED), emit(one[1], other[1], flags=_FUSED)

    return _of_two(formula)


def _product(builder: Any, one: Parts, other: Parts) -> Parts:
    terms = [[builder.fmul(left, right, flags=_FUSED) for right in other] for left in one]
    real = builder.fsub(terms[0][0], terms[1][1], flags=_FUSED)
    return real, builder.fadd(terms[0][1], terms[1][0], flags=_FUSED)


def _squared_size(builder: Any, one: Parts) -> Parts:
    total = builder.fadd(*(builder.fmul(part, part, flags=_FUSED) for part in one), flags=_FUSED)
    return total, total


def _root(builder: Any, one: Parts) -> Parts:
    shape, name = ir.FunctionType(_PART, [_PART]), f"llvm.sqrt.v{LANES}f64"
    real = builder.call(cgutils.get_or_insert_function(builder.module, shape, name), [one[0]])
    return real, real


def _larger(builder: Any, one: Parts, other: Parts) -> Parts:
    real = builder.select(builder.fcmp_ordered(">", one[0], other[0]), one[0], other[0])
    return real, real


def _as_operator(symbol: Any, operation: Any) -> None:
    @overload(symbol)
    def _(one, other):  # type: ignore[no-untyped-def]
        return (lambda one, other: operation(one, other)) if one == other == _TYPE else None


get, put, spread = intrinsic(_get), intrinsic(_put), intrinsic(_spread)
conj = _of_one(lambda builder, one: (one[0], builder.fneg(one[1])))
by_part, over_parts = _part_by_part("fmul"), _part_by_part("fdiv")
"""These multiply, and divide, real part by real part and imaginary part by imaginary part."""
squared_size, root, larger = _of_one(_squared_size), _of_one(_root), _of_two(_larger)
"""These give a real number. It stands in both parts, so that it can scale a complex one."""

_as_operator(operator.add, _part_by_part("fadd"))
_as_operator(operator.sub, _part_by_part("fsub"))
_as_operator(operator.mul, _of_two(_product))
