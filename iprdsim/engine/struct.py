"""Named state that Python and kernels share.

A subclass of `Struct` declares its fields by annotation. Kernels get it as the address of a C struct of
numbers and pointers, so passing it costs nothing; Python sees NumPy arrays behind the pointers. Only
Python may assign to a pointer or a Fixed field, which lets the compiler keep them in registers.
"""

from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

import numba
import numpy as np
from numba import types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

Doubles = Annotated[Any, np.float64]
Singles = Annotated[Any, np.float32]
Longs = Annotated[Any, np.int64]
Words = Annotated[Any, np.int32]
Bytes = Annotated[Any, np.uint8]
FixedInt = Annotated[int, "fixed"]
FixedFloat = Annotated[float, "fixed"]


class _Field(NamedTuple):
    place: int  # each field takes eight bytes
    dtype: Any
    is_array: bool
    is_fixed: bool

    @property
    def numba_type(self) -> Any:
        element = numba.from_dtype(self.dtype)
        return types.CPointer(element) if self.is_array else element


@cache
def _fields(struct: Any) -> dict[str, _Field]:
    fields = {}
    for place, (name, hint) in enumerate(get_type_hints(struct, include_extras=True).items()):
        base, *notes = get_args(hint) or [hint]
        fields[name] = _Field(place, np.dtype(notes[0] if base is Any else base), base is Any, bool(notes))
    return fields


class Struct:
    @property
    def _layout(self) -> dict[str, _Field]:
        struct: Any = type(self)
        return _fields(struct)

    def __init__(self) -> None:
        self.__dict__["_memory"] = np.zeros(len(self._layout), np.int64)

    def __setattr__(self, name: str, value: Any) -> None:
        """Set a number, or adopt a copy of an array."""
        field = self._layout[name]
        if field.is_array:
            self.allocate({name: np.size(value)})
            self.__dict__[name][:] = np.ravel(value)
        else:
            self._memory.view(field.dtype)[field.place] = value

    def __getattr__(self, name: str) -> Any:
        field = self._layout.get(name)
        if field is None or field.is_array:
            raise AttributeError(name)
        return self._memory.view(field.dtype).item(field.place)

    def allocate(self, sizes: dict[str, int]) -> None:
        """Give fields new zeroed memory, each from the start of a cache line. It costs nothing until touched.

        They share one block, since NumPy asks for huge pages only for large ones.
        """
        fields = {name: self._layout[name] for name in sizes}
        block = np.zeros(
            sum(sizes[name] * field.dtype.itemsize + 128 for name, field in fields.items()), np.uint8
        )
        for name, field in fields.items():
            block, length = block[-block.ctypes.data % 64 + 64 :], sizes[name] * field.dtype.itemsize
            self.__dict__[name], self._memory[field.place] = (
                block[:length].view(field.dtype),
                block.ctypes.data,
            )
            block = block[length:]

    @property
    def address(self) -> int:
        return int(self._memory.ctypes.data)


class _StructPointer(types.Type):
    def __init__(self, struct: type) -> None:
        self.struct = struct
        super().__init__(struct.__name__)


register_model(_StructPointer)(models.OpaqueModel)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _StructPointer

    def generic_resolve(self, pointer: _StructPointer, name: str) -> Any:
        field = _fields(pointer.struct).get(name)
        return field and field.numba_type


def _field_address(context: Any, builder: Any, base: Any, field: _Field) -> Any:
    address = builder.gep(base, [context.get_constant(types.int64, 8 * field.place)])
    return builder.bitcast(address, context.get_value_type(field.numba_type).as_pointer())


@lower_getattr_generic(_StructPointer)
def _read(context: Any, builder: Any, pointer: _StructPointer, base: Any, name: str) -> Any:
    field = _fields(pointer.struct)[name]
    value = builder.load(_field_address(context, builder, base, field))
    if field.is_fixed:
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(_StructPointer)
def _write(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    field = _fields(sig.args[0].struct)[name]
    assert not field.is_fixed, f"kernels may not assign to {name}"
    value = context.cast(builder, args[1], sig.args[1], field.numba_type)
    builder.store(value, _field_address(context, builder, args[0], field))


def pointer_cast(struct: type) -> Any:
    """An intrinsic that turns an address into `struct`."""
    pointer = _StructPointer(struct)

    @intrinsic
    def cast(typer: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(pointer))

        return pointer(types.int64), lower

    return cast
