"""Numbers that hold several steps at once, as LLVM vectors, which LLVM maps onto whatever the CPU has.

Arithmetic works on them as on floats and complex numbers, and the functions here take either. So a law that is
written once compiles for one step and for `LANES` steps. An array of lanes is float[n, LANES] if real, and
float[n, 2, LANES] if complex. Lanes have the precision of the array that they come from, double or single.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

from pfcore.kernels.views import View, data

LANES = 16

_PLACE = ir.IntType(32)
_FUSE = ("contract",)
Parts = tuple[Any, Any]
"""The real and the imaginary part in IR. The latter is None for a real number."""


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, bits: int = 64) -> None:
        self.bits = bits
        super().__init__(f"{type(self).__name__}{bits}")


class _Flags(_Vector):
    """The outcome of comparing lanes of so many bits."""


class _Lanes(_Vector):
    pass


class _Reals(_Lanes):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.promote if isinstance(other, types.Float) else None


class _Complexes(_Lanes):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.promote if isinstance(other, types.Complex) else None


def _vector(kind: _Vector) -> Any:
    """The LLVM type of one part."""
    return ir.VectorType(ir.DoubleType() if kind.bits == 64 else ir.FloatType(), LANES)


register_model(_Reals)(lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind)))
register_model(_Flags)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), LANES)))
register_model(_Complexes)(
    lambda manager, kind: models.StructModel(manager, kind, [(part, _Reals(kind.bits)) for part in ("real", "imag")])
)
make_attribute_wrapper(_Complexes, "real", "real")
make_attribute_wrapper(_Complexes, "imag", "imag")


def is_complex(kind: Any) -> bool:
    return isinstance(kind, _Complexes | types.Complex)


def real_part_type(kind: Any) -> Any:
    return _Reals(kind.bits) if isinstance(kind, _Lanes) else kind.underlying_float


def _result(*kinds: Any, is_complex: bool) -> Any:
    for kind in kinds:
        if isinstance(kind, _Vector):
            return (_Complexes if is_complex else _Reals)(kind.bits)
    return types.complex128 if is_complex else types.float64


def _parts(context: Any, builder: Any, value: Any, kind: Any, like: Any) -> Parts:
    """The value's parts in the precision of `like`, and spread over the lanes if that has lanes."""
    parts = [builder.extract_value(value, k) for k in range(2)] if is_complex(kind) else [value]
    if not isinstance(kind, _Lanes):
        own = kind.underlying_float if is_complex(kind) else kind
        wanted = types.float32 if isinstance(like, _Vector) and like.bits == 32 else types.float64
        parts = [context.cast(builder, part, own, wanted) for part in parts]
        if isinstance(like, _Vector):
            zeros, everywhere = (ir.Constant(each, None) for each in (_vector(like), ir.VectorType(_PLACE, LANES)))
            parts = [builder.insert_element(zeros, part, _PLACE(0)) for part in parts]
            parts = [builder.shuffle_vector(part, part, everywhere) for part in parts]
    elif kind.bits != like.bits:
        parts = [(builder.fpext if kind.bits < like.bits else builder.fptrunc)(part, _vector(like)) for part in parts]
    return parts[0], parts[1] if len(parts) > 1 else None


def _whole(context: Any, builder: Any, parts: Parts, kind: Any) -> Any:
    if not is_complex(kind):
        return parts[0]
    value = builder.insert_value(context.get_constant_undef(kind), parts[0], 0)
    return builder.insert_value(value, ir.Constant(parts[0].type, None) if parts[1] is None else parts[1], 1)


def _generator(compute: Callable[..., Parts]) -> Callable[..., Any]:
    """Code for a function that takes a builder and each argument's parts, and gives the result's."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = signature.return_type
        operands = [_parts(context, builder, *typed, result) for typed in zip(arguments, signature.args, strict=True)]
        return _whole(context, builder, compute(builder, *operands), result)

    return generate


def _negative(builder: Any, a: Parts) -> Parts:
    return builder.fneg(a[0]), None if a[1] is None else builder.fneg(a[1])


def _sum(builder: Any, a: Parts, b: Parts) -> Parts:
    imaginary = b[1] if a[1] is None else a[1] if b[1] is None else builder.fadd(a[1], b[1], flags=_FUSE)
    return builder.fadd(a[0], b[0], flags=_FUSE), imaginary


def _product(builder: Any, a: Parts, b: Parts) -> Parts:
    if a[1] is None and b[1] is not None:
        a, b = b, a
    by_real = builder.fmul(a[0], b[0], flags=_FUSE), None if a[1] is None else builder.fmul(a[1], b[0], flags=_FUSE)
    if b[1] is None:
        return by_real
    return _sum(builder, by_real, _product(builder, (builder.fneg(a[1]), a[0]), (b[1], None)))


def _squared_size(builder: Any, a: Parts) -> Parts:
    return _sum(builder, *(_product(builder, (part, None), (part, None)) for part in a))


def _quotient(builder: Any, a: Parts, b: Parts) -> Parts:
    if b[1] is not None:
        a, b = _product(builder, a, (b[0], builder.fneg(b[1]))), _squared_size(builder, b)
    return builder.fdiv(a[0], b[0]), None if a[1] is None else builder.fdiv(a[1], b[0])


def _define(operation: Any, compute: Callable[..., Parts], *, compares: bool = False) -> None:
    def typer(a: Any, b: Any) -> Any:
        if all(isinstance(k, _Lanes | types.Number) for k in (a, b)) and any(isinstance(k, _Lanes) for k in (a, b)):
            result = _result(a, b, is_complex=is_complex(a) or is_complex(b))
            return _Flags(result.bits) if compares else result
        return None

    type_callable(operation)(lambda context: typer)
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(operation, *kinds)(_generator(compute))


ARITHMETIC = {}
"""The code of each operator, which serves plain complex numbers too."""
for _operations, _compute in (
    ((operator.add, operator.iadd), _sum),
    ((operator.sub, operator.isub), lambda builder, a, b: _sum(builder, a, _negative(builder, b))),
    ((operator.mul, operator.imul), _product),
    ((operator.truediv,), _quotient),
):
    for _operation in _operations:
        _define(_operation, _compute)
        ARITHMETIC[_operation] = _generator(_compute)
_define(operator.le, lambda builder, a, b: (builder.fcmp_ordered("<=", a[0], b[0]), None), compares=True)
_define(operator.gt, lambda builder, a, b: (builder.fcmp_ordered(">", a[0], b[0]), None), compares=True)
type_callable(operator.neg)(lambda context: lambda a: a if isinstance(a, _Lanes) else None)
lower_builtin(operator.neg, _Lanes)(_generator(_negative))


@lower_cast(types.Number, _Lanes)
def _spread(context: Any, builder: Any, kind: Any, lanes: Any, value: Any) -> Any:
    return _whole(context, builder, _parts(context, builder, value, kind, lanes), lanes)


@intrinsic
def join(context: Any, real: Any, imaginary: Any) -> Any:
    """The complex number with these parts."""
    return _result(real, imaginary, is_complex=True)(real, imaginary), _generator(lambda _, a, b: (a[0], b[0]))


@intrinsic
def conj(context: Any, z: Any) -> Any:
    return z(z), _generator(lambda builder, a: (a[0], builder.fneg(a[1])))


@intrinsic
def abs2(context: Any, z: Any) -> Any:
    """The squared magnitude."""
    return _result(z, is_complex=False)(z), _generator(_squared_size)


def library_function(name: str) -> Any:
    """LLVM's function of this name, of a real number."""

    @intrinsic
    def function(context: Any, x: Any) -> Any:
        def compute(builder: Any, a: Parts) -> Parts:
            symbol = f"llvm.{name}.v{LANES}f{x.bits}" if isinstance(x, _Lanes) else f"llvm.{name}.f64"
            declared = cgutils.get_or_insert_function(builder.module, ir.FunctionType(a[0].type, [a[0].type]), symbol)
            return builder.call(declared, [a[0]]), None

        return x(x), _generator(compute)

    return function


sqrt = library_function("sqrt")


@intrinsic
def polynomial(context: Any, x: Any, coefficients: Any) -> Any:
    """By Horner's rule, without a loop. The tuple of real coefficients begins with that of the highest power."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = cgutils.unpack_tuple(builder, arguments[1])
        total, *others = (_parts(context, builder, number, coefficients.dtype, x) for number in numbers)
        for coefficient in others:
            total = _sum(builder, _product(builder, total, (arguments[0], None)), coefficient)
        return total[0]

    return x(x, coefficients), generate


@intrinsic
def has_lanes(context: Any, x: Any) -> Any:
    """It is known when compiling, so a test of it costs nothing."""
    return types.boolean(x), lambda *_: ir.IntType(1)(isinstance(x, _Lanes))


@intrinsic
def is_single(context: Any, x: Any) -> Any:
    """Whether it is lanes in single precision. That too is known when compiling."""
    return types.boolean(x), lambda *_: ir.IntType(1)(isinstance(x, _Lanes) and x.bits == 32)


@intrinsic
def choose(context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Between two real numbers, lane by lane."""
    result = _result(condition, if_true, if_false, is_complex=False)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        options = (_parts(context, builder, arguments[k], signature.args[k], result)[0] for k in (1, 2))
        return builder.select(arguments[0], *options)

    return result(condition, if_true, if_false), generate


@intrinsic
def all_of(context: Any, condition: Any) -> Any:
    """Whether it holds in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not isinstance(condition, _Flags):
            return arguments[0]
        return builder.icmp_signed("==", builder.bitcast(arguments[0], ir.IntType(LANES)), ir.IntType(LANES)(-1))

    return types.boolean(condition), generate


def _item(array: Any) -> Any:
    return array.dtype if array.ndim == 1 else {2: _Reals, 3: _Complexes}[array.ndim](array.dtype.bitwidth)


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Of the parts of item `arguments[1]` of the array `arguments[0]`."""
    array, count = signature.args[0], 1 + is_complex(_item(signature.args[0]))
    part = ir.DoubleType() if array.ndim == 1 else _vector(_item(array))
    items = data(builder, arguments[0], part)
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    first = builder.mul(index, index.type(count))
    return [builder.gep(items, [builder.add(first, index.type(k))]) for k in range(count)]


@intrinsic
def get(context: Any, array: Any, index: Any) -> Any:
    """An item of a contiguous array of numbers or of lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(signature.return_type, types.Integer):
            items = data(builder, arguments[0], context.get_data_type(array.dtype))
            return builder.load(builder.gep(items, [context.cast(builder, arguments[1], index, types.intp)]))
        parts = [builder.load(address, align=8) for address in _addresses(context, builder, signature, arguments)]
        return _whole(context, builder, (parts[0], parts[-1]), signature.return_type)

    return (_item(array)(array, index), generate) if isinstance(array, View) else None


@intrinsic
def put(context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts: Any = _parts(context, builder, arguments[2], signature.args[2], _item(array))
        addresses = _addresses(context, builder, signature, arguments)
        parts = [ir.Constant(parts[0].type, None) if part is None else part for part in parts]
        if isinstance(_item(array), types.Complex):
            # In one piece: a load of both parts would have to wait for two stores to reach the cache.
            pair = ir.Constant(ir.VectorType(ir.DoubleType(), 2), None)
            for k, part in enumerate(parts):
                pair = builder.insert_element(pair, part, ir.IntType(32)(k))
            addresses, parts = [builder.bitcast(addresses[0], pair.type.as_pointer())], [pair]
        for address, part in zip(addresses, parts, strict=False):
            builder.store(part, address, align=8)
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if isinstance(array, View) else None


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start to bring an item into the cache. An index outside the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, number = _addresses(context, builder, signature, arguments)[0], ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        # For reading, into every level of the cache, as data.
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, number(0), number(3), number(1)])
        return context.get_dummy_value()

    return (types.none(array, index), generate) if isinstance(array, View) else None


@intrinsic
def get_lanes(context: Any, array: Any, first: Any) -> Any:
    """The `LANES` real numbers from `array[first]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (address,) = _addresses(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, _vector(_Reals()).as_pointer()), align=8)

    return (_Reals()(array, first), generate) if isinstance(array, View) and array.dtype == types.float64 else None
