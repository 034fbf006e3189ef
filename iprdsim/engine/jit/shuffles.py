"""Operations across lanes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from iprdsim.engine.jit.lanes import I32, Lanes, call_llvm, choice, instruction, suffix


@intrinsic
def has_avx512(typer: Any) -> Any:
    """Whether the CPU that is compiled for has `compress` and a 16-lane `permute`. A constant."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return context.get_constant(types.boolean, "+avx512f" in context.codegen().magic_tuple()[2])

    return types.boolean(), lower


@intrinsic
def compress(typer: Any, mask: Any, lanes: Any) -> Any:
    """The chosen lanes moved to the front, with others after them."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        name = f"llvm.experimental.vector.compress.{suffix(args[1].type)}"
        return call_llvm(builder, name, args[1].type, args[1], args[0], args[1])

    return lanes(mask, lanes), lower


def _pick(builder: Any, first: Any, second: Any, lanes: range) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(I32, len(lanes)), list(lanes)))


def _reduction(on_floats: Any) -> Any:
    """Fold float lanes by halves, in an order that is the same on every CPU."""

    @intrinsic
    def reduce(typer: Any, lanes: Any) -> Any:
        def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            value = args[0]
            while (half := value.type.count // 2) >= 1:
                halves = (_pick(builder, value, value, range(at, at + half)) for at in (0, half))
                value = on_floats(builder, *halves)
            return builder.extract_element(value, I32(0))

        return lanes.dtype(lanes), lower

    return reduce


total = _reduction(instruction("fadd"))
lowest = _reduction(choice("fcmp_ordered", "<"))
highest = _reduction(choice("fcmp_ordered", ">"))


@intrinsic
def permute(typer: Any, table: Any, indices: Any) -> Any:
    """Lane n of the result is table[indices[n]]. Built in pieces of the table's width, which LLVM knows."""
    result = Lanes(table.dtype, indices.width)

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        pieces = []
        for first in range(0, indices.width, table.width):
            own = _pick(builder, args[1], args[1], range(first, first + table.width))
            piece = ir.Constant(args[0].type, None)
            for lane in map(I32, range(table.width)):
                picked = builder.extract_element(args[0], builder.extract_element(own, lane))
                piece = builder.insert_element(piece, picked, lane)
            pieces.append(piece)
        return _pick(builder, pieces[0], pieces[-1], range(indices.width))

    return result(table, indices), lower
