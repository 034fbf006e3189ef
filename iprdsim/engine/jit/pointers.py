"""How kernels see a `Struct`: as the address of a C struct."""

from typing import Any

import numba
from numba import types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

from iprdsim.engine.struct import Field, fields_of


class _StructPointer(types.Type):
    def __init__(self, struct: type) -> None:
        self.struct = struct
        super().__init__(struct.__name__)


register_model(_StructPointer)(models.OpaqueModel)


def _numba_type(field: Field) -> Any:
    element = numba.from_dtype(field.dtype)
    return types.CPointer(element) if field.is_array else element


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _StructPointer

    def generic_resolve(self, pointer: _StructPointer, name: str) -> Any:
        field = fields_of(pointer.struct).get(name)
        return field and _numba_type(field)


def _field_address(context: Any, builder: Any, base: Any, field: Field) -> Any:
    address = builder.gep(base, [context.get_constant(types.int64, 8 * field.place)])
    return builder.bitcast(address, context.get_value_type(_numba_type(field)).as_pointer())


@lower_getattr_generic(_StructPointer)
def _read(context: Any, builder: Any, pointer: _StructPointer, base: Any, name: str) -> Any:
    field = fields_of(pointer.struct)[name]
    value = builder.load(_field_address(context, builder, base, field))
    if field.is_fixed:
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(_StructPointer)
def _write(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    field = fields_of(sig.args[0].struct)[name]
    assert not field.is_fixed, f"kernels may not assign to {name}"
    value = context.cast(builder, args[1], sig.args[1], _numba_type(field))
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
