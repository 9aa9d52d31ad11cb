"""Real 2 x 2 blocks as LLVM vectors of four numbers, so that one instruction does the work of four.

A block maps a complex number to a complex number. It is stored as its two columns, each a complex number: the response
to a unit real part, and to a unit imaginary part. An array of blocks is complex[n, 2].
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from pfcore.kernels.views import View, data

_VECTOR, _PAIR = ir.VectorType(ir.DoubleType(), 4), ir.VectorType(ir.DoubleType(), 2)
_FUSE = ("contract",)


class _Block(types.Type):  # type: ignore[misc]
    pass


class _Column(types.Type):  # type: ignore[misc]
    pass


_BLOCK, _COLUMN = _Block("2 x 2 block"), _Column("column of a block")
register_model(_Column)(lambda manager, kind: models.PrimitiveModel(manager, kind, _PAIR))
register_model(_Block)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _picked(builder: Any, vector: Any, *places: int) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places))


def _address(context: Any, builder: Any, kinds: Any, arguments: Any, item: Any) -> Any:
    """Of item `arguments[1]` of the contiguous array `arguments[0]`."""
    index = context.cast(builder, arguments[1], kinds[1], types.intp)
    return builder.gep(data(builder, arguments[0], item), [index])


def _complex(context: Any, builder: Any, vector: Any, first: int) -> Any:
    value = context.get_constant_undef(types.complex128)
    for part in range(2):
        value = builder.insert_value(value, builder.extract_element(vector, ir.IntType(32)(first + part)), part)
    return value


def _packed(builder: Any, kind: Any, numbers: Any) -> Any:
    """Complex numbers as one vector."""
    vector = ir.Constant(kind, None)
    for k in range(kind.count):
        vector = builder.insert_element(vector, builder.extract_value(numbers[k // 2], k % 2), ir.IntType(32)(k))
    return vector


@intrinsic
def zero_block(context: Any) -> Any:
    return _BLOCK(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def block_of(context: Any, by_real: Any, by_imaginary: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _packed(builder, _VECTOR, arguments)

    return _BLOCK(types.complex128, types.complex128), generate


@intrinsic
def columns(context: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        both = [_complex(context, builder, arguments[0], first) for first in (0, 2)]
        return context.make_tuple(builder, signature.return_type, both)

    return types.UniTuple(types.complex128, 2)(_BLOCK), generate


@intrinsic
def get_block(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, arguments, _VECTOR), align=8)

    return (_BLOCK(array, index), generate) if isinstance(array, View) else None


@intrinsic
def put_block(context: Any, array: Any, index: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature.args, arguments, _VECTOR), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, _BLOCK), generate) if isinstance(array, View) else None


@intrinsic
def plus(context: Any, a: Any, b: Any) -> Any:
    return _BLOCK(_BLOCK, _BLOCK), lambda context, builder, signature, arguments: builder.fadd(*arguments)


def _terms(builder: Any, a: Any, b: Any) -> list[Any]:
    """The two terms of a b: each column of a times that row of b."""
    pairs = ((_picked(builder, a, *[2 * k, 2 * k + 1] * 2), _picked(builder, b, k, k, k + 2, k + 2)) for k in range(2))
    return [builder.fmul(column, row, flags=_FUSE) for column, row in pairs]


@intrinsic
def product(context: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*_terms(builder, *arguments), flags=_FUSE)

    return _BLOCK(_BLOCK, _BLOCK), generate


@intrinsic
def minus_product(context: Any, total: Any, a: Any, b: Any) -> Any:
    """total - a b."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = _terms(builder, *arguments[1:])
        return builder.fsub(builder.fsub(arguments[0], first, flags=_FUSE), second, flags=_FUSE)

    return _BLOCK(_BLOCK, _BLOCK, _BLOCK), generate


@intrinsic
def as_column(context: Any, z: Any) -> Any:
    """A complex number as one vector of two numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _packed(builder, _PAIR, arguments)

    return _COLUMN(types.complex128), generate


@intrinsic
def column_sum(context: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _complex(context, builder, builder.fadd(*arguments, flags=_FUSE), 0)

    return types.complex128(_COLUMN, _COLUMN), generate


@intrinsic
def minus_column(context: Any, total: Any, array: Any, index: Any, scale: Any) -> Any:
    """`total` less `scale` times column `index` of an array of blocks, which has two columns for each block."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        column = builder.load(_address(context, builder, signature.args[1:], arguments[1:], _PAIR), align=8)
        scale = builder.insert_element(ir.Constant(_PAIR, None), arguments[3], ir.IntType(32)(0))
        return builder.fsub(arguments[0], builder.fmul(column, _picked(builder, scale, 0, 0), flags=_FUSE), flags=_FUSE)

    return (_COLUMN(_COLUMN, array, index, types.float64), generate) if isinstance(array, View) else None
