"""What arrays, records and named tuples are inside a kernel: little more than their addresses.

numba passes an array as seven numbers, and a named tuple as those of all its arrays. The solver's tuples hold dozens of
arrays, and copying them from call to call would be most of what there is to compile.

So a kernel can index a contiguous array by whole numbers, loop over it, and take its `len` and `shape`. There are no
slices, and a negative index does not count from the end. Records and named tuples have attributes, and nothing else.
"""

import hashlib
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

_WHOLE, _ADDRESS = ir.IntType(64), ir.IntType(8).as_pointer()
# How an ndarray begins, after the header of every Python object: data, ndim and shape. It is part of NumPy's ABI.
_NDARRAY = ir.LiteralStructType(
    [ir.ArrayType(ir.IntType(8), object.__basicsize__), _ADDRESS, ir.IntType(32), _WHOLE.as_pointer()]
)


class View(types.IterableType):  # type: ignore[misc]
    """A contiguous array: its address, then its shape."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"{dtype}_{ndim}d")

    @property
    def iterator_type(self) -> Any:
        return _Walk(self)

    def item(self, indices: int) -> Any:
        return self.dtype if indices == self.ndim else View(self.dtype, self.ndim - indices)


class _Fields(types.Type):  # type: ignore[misc]
    def __init__(self, title: str, fields: dict[str, Any], layout: object = None) -> None:
        self.fields = fields
        super().__init__(f"{title}_{hashlib.sha256(repr((fields, layout)).encode()).hexdigest()[:12]}")


class _Record(_Fields):
    """The address of a row of a structured array."""

    def __init__(self, record: Any) -> None:
        self.record = record
        fields = {name: View(kind.dtype, 1) if isinstance(kind, types.Array) else kind for name, kind in record.members}
        super().__init__("record", fields, record)


class _Bundle(_Fields):
    """The address of a named tuple's fields, which do not change while a kernel runs."""


class _Walk(types.SimpleIteratorType):  # type: ignore[misc]
    """The address of a counter, its end, its step, and the array that it goes through, if any."""

    def __init__(self, view: View | None) -> None:
        self.view = view
        super().__init__(f"walk_{view}", view.item(1) if view else types.intp)


def _view_struct(view: View) -> Any:
    return ir.LiteralStructType([_ADDRESS, *[_WHOLE] * view.ndim])


def _walk_struct(walk: _Walk) -> Any:
    view = [_view_struct(walk.view)] if walk.view else []
    return ir.LiteralStructType([_WHOLE.as_pointer(), _WHOLE, _WHOLE, *view])


register_model(View)(lambda manager, kind: models.PrimitiveModel(manager, kind, _view_struct(kind)))
register_model(_Walk)(lambda manager, kind: models.PrimitiveModel(manager, kind, _walk_struct(kind)))
for _kind in (_Record, _Bundle):
    register_model(_kind)(lambda manager, kind: models.PrimitiveModel(manager, kind, _ADDRESS))


def inner_type(kind: Any) -> Any:
    """The type inside a kernel of an argument that numba gives this type."""
    if isinstance(kind, types.Array) and kind.layout == "C":
        return View(_Record(kind.dtype) if isinstance(kind.dtype, types.Record) else kind.dtype, kind.ndim)
    if isinstance(kind, types.BaseNamedTuple):
        return _Bundle(kind.instance_class.__name__, dict(zip(kind.fields, map(inner_type, kind), strict=True)))
    if isinstance(kind, types.BaseTuple):
        return types.Tuple([inner_type(each) for each in kind])
    return kind


def data(builder: Any, view: Any, item: Any) -> Any:
    """An array's address, as that of items of this LLVM type."""
    return builder.bitcast(builder.extract_value(view, 0), item.as_pointer())


def _bundle_struct(context: Any, bundle: _Bundle) -> Any:
    return ir.LiteralStructType([context.get_value_type(kind) for kind in bundle.fields.values()])


@unbox(View)
def _from_ndarray(view: View, array: Any, c: Any) -> Any:
    builder = c.builder
    header = builder.load(builder.bitcast(array, _NDARRAY.as_pointer()))
    shape = [builder.load(builder.gep(builder.extract_value(header, 3), [_WHOLE(k)])) for k in range(view.ndim)]
    return NativeValue(cgutils.make_anonymous_struct(builder, [builder.extract_value(header, 1), *shape]))


@unbox(_Bundle)
def _from_named_tuple(bundle: _Bundle, named_tuple: Any, c: Any) -> Any:
    builder, is_error = c.builder, cgutils.false_bit
    room = cgutils.alloca_once(builder, _bundle_struct(c.context, bundle))
    for k, kind in enumerate(bundle.fields.values()):
        field = c.unbox(kind, c.pyapi.tuple_getitem(named_tuple, k))
        builder.store(field.value, cgutils.gep_inbounds(builder, room, 0, k))
        if field.is_error is not cgutils.false_bit:
            is_error = builder.or_(is_error, field.is_error)
    return NativeValue(builder.bitcast(room, _ADDRESS), is_error=is_error)


@infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = _Fields

    def generic_resolve(self, kind: _Fields, name: str) -> Any:
        return kind.fields.get(name)


@infer_getattr
class _ShapeType(AttributeTemplate):  # type: ignore[misc]
    key = View

    def resolve_shape(self, view: View) -> Any:
        return types.UniTuple(types.intp, view.ndim)


@lower_getattr_generic(View)
def _shape(context: Any, builder: Any, view: View, value: Any, name: str) -> Any:
    return cgutils.pack_array(builder, [builder.extract_value(value, 1 + k) for k in range(view.ndim)])


@lower_getattr_generic(_Bundle)
def _bundle_field(context: Any, builder: Any, bundle: _Bundle, value: Any, name: str) -> Any:
    fields = builder.bitcast(value, _bundle_struct(context, bundle).as_pointer())
    field = builder.load(cgutils.gep_inbounds(builder, fields, 0, list(bundle.fields).index(name)))
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


def _load(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    return context.unpack_value(builder, kind, builder.bitcast(address, context.get_data_type(kind).as_pointer()), 1)


def _store(context: Any, builder: Any, kind: Any, address: Any, value: Any, value_kind: Any) -> None:
    address = builder.bitcast(address, context.get_data_type(kind).as_pointer())
    context.pack_value(builder, kind, context.cast(builder, value, value_kind, kind), address, 1)


@lower_getattr_generic(_Record)
def _record_field(context: Any, builder: Any, row: _Record, value: Any, name: str) -> Any:
    address = builder.gep(value, [_WHOLE(row.record.offset(name))], inbounds=True)
    if isinstance(row.fields[name], View):
        return cgutils.make_anonymous_struct(builder, [address, _WHOLE(row.record.typeof(name).nitems)])
    return _load(context, builder, row.fields[name], address)


@lower_setattr_generic(_Record)
def _set_record_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    row, value_kind = signature.args
    address = builder.gep(arguments[0], [_WHOLE(row.record.offset(name))], inbounds=True)
    _store(context, builder, row.fields[name], address, arguments[1], value_kind)


def _indices(index: Any) -> tuple[Any, ...]:
    """The types of the whole numbers in an index; none if it is anything else."""
    kinds = tuple(index) if isinstance(index, types.BaseTuple) else (index,)
    return kinds if all(isinstance(kind, types.Integer) for kind in kinds) else ()


def _locate(context: Any, builder: Any, view: View, array: Any, index_kind: Any, index: Any) -> tuple[Any, list[Any]]:
    """The address and the shape of `array[index]`."""
    indices = cgutils.unpack_tuple(builder, index) if isinstance(index_kind, types.BaseTuple) else [index]
    typed = zip(indices, _indices(index_kind), strict=True)
    place, *indices = (context.cast(builder, *each, types.intp) for each in typed)
    shape = [builder.extract_value(array, 1 + k) for k in range(1, view.ndim)]
    for k, length in enumerate(shape):
        place = builder.mul(place, length)
        place = builder.add(place, indices[k]) if k < len(indices) else place
    is_record = isinstance(view.dtype, _Record)
    item = ir.ArrayType(ir.IntType(8), view.dtype.record.size) if is_record else context.get_data_type(view.dtype)
    return builder.bitcast(builder.gep(data(builder, array, item), [place]), _ADDRESS), shape[len(indices) :]


def _item(context: Any, builder: Any, view: View, array: Any, index_kind: Any, index: Any) -> Any:
    address, shape = _locate(context, builder, view, array, index_kind, index)
    if shape:
        return cgutils.make_anonymous_struct(builder, [address, *shape])
    return address if isinstance(view.dtype, _Record) else _load(context, builder, view.dtype, address)


@type_callable(operator.getitem)
def _item_type(context: Any) -> Any:
    def typer(view: Any, index: Any) -> Any:
        fits = isinstance(view, View) and 0 < len(_indices(index)) <= view.ndim
        return view.item(len(_indices(index))) if fits else None

    return typer


@type_callable(operator.setitem)
def _set_item_type(context: Any) -> Any:
    def typer(view: Any, index: Any, value: Any) -> Any:
        return types.none if isinstance(view, View) and len(_indices(index)) == view.ndim else None

    return typer


@lower_builtin(operator.getitem, View, types.Integer)
@lower_builtin(operator.getitem, View, types.BaseTuple)
def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _item(context, builder, signature.args[0], arguments[0], signature.args[1], arguments[1])


@lower_builtin(operator.setitem, View, types.Integer, types.Any)
@lower_builtin(operator.setitem, View, types.BaseTuple, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    view, index_kind, value_kind = signature.args
    address, _ = _locate(context, builder, view, arguments[0], index_kind, arguments[1])
    _store(context, builder, view.dtype, address, arguments[2], value_kind)


type_callable(len)(lambda context: lambda view: types.intp if isinstance(view, View) else None)
lower_builtin(len, View)(lambda context, builder, signature, arguments: builder.extract_value(arguments[0], 1))


def _walk(builder: Any, first: Any, end: Any, step: Any, *view: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, first), end, step, *view])


@lower_builtin("getiter", View)
def _walk_through(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _walk(builder, _WHOLE(0), builder.extract_value(arguments[0], 1), _WHOLE(1), arguments[0])


@intrinsic
def counting(context: Any, *bounds: Any) -> Any:
    """Stands in for `range` at the head of a loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, arguments[0]), signature.args[0], strict=True)
        numbers = [context.cast(builder, *each, types.intp) for each in given]
        first, end, step = (_WHOLE(0), *numbers, _WHOLE(1)) if len(numbers) == 1 else (*numbers, _WHOLE(1))[:3]
        return _walk(builder, first, end, step)

    return _Walk(None)(types.StarArgTuple.from_types(bounds)), generate


@lower_builtin("iternext", _Walk)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    (walk,), (value,) = signature.args, arguments
    counter, end, step = (builder.extract_value(value, k) for k in range(3))
    k = builder.load(counter)
    builder.store(builder.add(k, step, flags=("nsw",)), counter)
    rises = builder.icmp_signed(">", step, _WHOLE(0))
    goes_on = builder.select(rises, builder.icmp_signed("<", k, end), builder.icmp_signed(">", k, end))
    result.set_valid(goes_on)
    if walk.view is None:
        result.yield_(k)
        return
    with builder.if_then(goes_on):
        result.yield_(_item(context, builder, walk.view, builder.extract_value(value, 3), types.intp, k))
