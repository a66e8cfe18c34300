"""Four numbers that a kernel adds, subtracts or multiplies in one instruction (SIMD).

Numba does that by itself only in long loops. A sparse factorization has none, but four with one pattern can go in step.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # whose own type counts the argument that Numba supplies
WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Four(types.Type):
    def __init__(self) -> None:
        super().__init__(name="four")


_FOUR = _Four()
register_model(_Four)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    place = context.cast(builder, arguments[1], signature.args[1], types.int64)
    return builder.gep(builder.bitcast(first, _VECTOR.as_pointer()), [place])


def _is_packed(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float64)


@intrinsic
def load(typing: Any, array: Any, place: Any) -> Any:
    """Return four numbers of a contiguous array, after skipping `place` fours."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_FOUR(array, place), build) if _is_packed(array) else None


@intrinsic
def store(typing: Any, array: Any, place: Any, four: Any) -> Any:
    """Put four numbers where `load` would find them."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.none(array, place, _FOUR), build) if _is_packed(array) else None


@intrinsic
def repeated(typing: Any, number: Any) -> Any:
    """Return one number four times."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        four = ir.Constant(_VECTOR, ir.Undefined)
        for place in range(WIDTH):
            four = builder.insert_element(four, arguments[0], ir.IntType(32)(place))
        return four

    return _FOUR(types.float64), build


def _define(function: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _FOUR(_FOUR, _FOUR), build

    overload(function)(lambda left, right: (lambda left, right: apply(left, right)) if left == right == _FOUR else None)


for _function, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_function, _instruction)
