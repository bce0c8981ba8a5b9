"""Teaches Numba `CompiledState`, and two views of memory as a table."""

import ctypes
import zlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.datamodel import models
from numba.core.pythonapi import NativeValue, unbox
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, register_model, type_callable
from numba.np.arrayobj import populate_array

from state.arrays import Array

# Each member has this many 8-byte cells: a number, or an address and up to three lengths.
MEMBER_CELLS = 4


def singles_at(address: int, rows: int, columns: int) -> Array:
    """The table of float32 that starts there. Python must keep the array that owns it."""
    return np.ctypeslib.as_array(ctypes.cast(int(address), ctypes.POINTER(ctypes.c_float)), (rows, columns))


def table_in(cells: Array, start: int, rows: int, columns: int) -> Array:
    """Some cells of a flat array, seen as a table."""
    return cells[start : start + rows * columns].reshape(rows, columns)


class StateType(types.Type):
    def __init__(self, name: str, members: tuple[tuple[str, Any], ...]) -> None:
        self.members = {member: (place * MEMBER_CELLS, kind) for place, (member, kind) in enumerate(members)}
        super().__init__(f"{name}_{zlib.crc32(repr(members).encode()):08x}")


@register_model(StateType)
class _StateModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StateType) -> None:
        super().__init__(manager, kind, ir.IntType(64).as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = StateType

    def generic_resolve(self, kind: StateType, name: str) -> Any:  # type: ignore[override]
        return kind.members[name][1] if name in kind.members else None


@unbox(StateType)
def _unbox(kind: StateType, state: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(state, "_address")
    pointer = call.builder.inttoptr(call.pyapi.long_as_longlong(address), call.context.get_value_type(kind))
    call.pyapi.decref(address)
    return NativeValue(pointer)


@imputils.lower_getattr_generic(StateType)
def _read(context: Any, builder: Any, kind: StateType, cells: Any, name: str) -> Any:
    place, member = kind.members[name]
    first, *lengths = (cgutils.gep(builder, cells, place + offset) for offset in range(MEMBER_CELLS))
    if member == types.boolean:
        return cgutils.is_not_null(builder, builder.load(first))
    if not isinstance(member, types.Array):
        return builder.load(builder.bitcast(first, context.get_value_type(member).as_pointer()))
    return _array(context, builder, member, builder.load(first), [*map(builder.load, lengths[: member.ndim])])


@imputils.lower_setattr_generic(StateType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (kind, given), (cells, value) = signature.args, arguments
    place, member = kind.members[name]
    value = context.cast(builder, value, given, member)
    value = builder.zext(value, ir.IntType(64)) if member == types.boolean else value
    builder.store(value, builder.bitcast(cgutils.gep(builder, cells, place), value.type.as_pointer()))


def _array(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    array = context.make_array(kind)(context, builder)
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(address, array.data.type)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


# A compiled function may not return a view, so these two are built into their callers.
type_callable(singles_at)(lambda _: lambda address, rows, columns: types.float32[:, ::1])
type_callable(table_in)(lambda _: lambda cells, start, rows, columns: cells.dtype[:, ::1])


@lower_builtin(singles_at, types.Integer, types.Integer, types.Integer)
def _singles_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, *shape = _whole_numbers(context, builder, arguments, signature.args)
    return _array(context, builder, signature.return_type, address, shape)


@lower_builtin(table_in, types.Array, types.Integer, types.Integer, types.Integer)
def _table_in(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    cells = context.make_array(signature.args[0])(context, builder, arguments[0])
    start, *shape = _whole_numbers(context, builder, arguments[1:], signature.args[1:])
    address = builder.ptrtoint(builder.gep(cells.data, [start]), ir.IntType(64))
    return _array(context, builder, signature.return_type, address, shape)


def _whole_numbers(context: Any, builder: Any, values: Any, kinds: Any) -> list[Any]:
    return [
        context.cast(builder, value, kind, types.int64) for value, kind in zip(values, kinds, strict=True)
    ]
