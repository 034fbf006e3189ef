"""Named state that Python and kernels share.

A subclass of `Struct` declares its fields by annotation. Kernels get it as the address of a C struct of
numbers and pointers, so passing it costs nothing; Python sees NumPy arrays behind the pointers. Only
Python may assign to a pointer or a Fixed field, which lets the compiler keep them in registers.
"""

from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

import numpy as np

Doubles = Annotated[Any, np.float64]
Singles = Annotated[Any, np.float32]
Longs = Annotated[Any, np.int64]
Words = Annotated[Any, np.int32]
Shorts = Annotated[Any, np.uint16]
Bytes = Annotated[Any, np.uint8]
FixedInt = Annotated[int, "fixed"]
FixedFloat = Annotated[float, "fixed"]


class Field(NamedTuple):
    place: int  # each field takes eight bytes
    dtype: Any
    is_array: bool
    is_fixed: bool


@cache
def fields_of(struct: Any) -> dict[str, Field]:
    fields = {}
    for place, (name, hint) in enumerate(get_type_hints(struct, include_extras=True).items()):
        base, *notes = get_args(hint) or [hint]
        fields[name] = Field(place, np.dtype(notes[0] if base is Any else base), base is Any, bool(notes))
    return fields


class Struct:
    @property
    def _layout(self) -> dict[str, Field]:
        struct: Any = type(self)
        return fields_of(struct)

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
