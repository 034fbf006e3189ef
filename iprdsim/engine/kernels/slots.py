"""Read and write the arrays of the `State`, by slot, by cluster and as lists."""

from typing import Any

from numba import float64

from iprdsim.engine.jit.decorators import inline
from iprdsim.engine.jit.lanes import bits, words
from iprdsim.engine.jit.memory import count_bits, load, load8, offset, prefetch, store
from iprdsim.engine.jit.pointers import pointer_cast
from iprdsim.engine.jit.shuffles import compress, deinterleave, halves, has_avx512, interleave, permute
from iprdsim.engine.state import QUAD, WIDTH, State

Box = Any  # centre x, y, z, half edge x, y, z

state_at = pointer_cast(State)


@inline
def at(slot: int) -> int:
    """Where a slot's x is in an array of vectors; y and z follow at steps of WIDTH."""
    return (slot >> 4) * (3 * WIDTH) + (slot & 15)


@inline
def position_of(s: State, slot: int) -> tuple[float, float, float]:
    first = at(slot)
    return s.position[first], s.position[first + WIDTH], s.position[first + 2 * WIDTH]


@inline
def sigma_at(s: State, slot: int) -> float:
    return float64(s.sigma_of[s.species[slot]])


@inline
def cluster_species(s: State, cluster: int) -> Any:
    return load(s.species, cluster * WIDTH)


@inline
def is_empty(s: State, cluster: int) -> bool:
    return bits(cluster_species(s, cluster) != s.vacant) == 0


@inline
def cluster_positions(s: State, cluster: int) -> Any:
    first = 3 * WIDTH * cluster
    return load(s.position, first), load(s.position, first + WIDTH), load(s.position, first + 2 * WIDTH)


@inline
def load_quads(array: Any, cluster: int) -> Any:
    """A cluster's quads as four rows."""
    quads = offset(array, QUAD * WIDTH * cluster)
    return deinterleave((load(quads, 0), load(quads, WIDTH), load(quads, 2 * WIDTH), load(quads, 3 * WIDTH)))


@inline
def store_four(array: Any, first: int, vectors: Any) -> None:
    for n in range(4):
        store(array, first + n * WIDTH, vectors[n])


@inline
def store_quads(array: Any, cluster: int, rows: Any) -> None:
    store_four(array, QUAD * WIDTH * cluster, interleave(rows))


@inline
def prefetch_rows(array: Any, cluster: int, rows: int) -> None:
    """Ask for a cluster's share of an array, in rows of sixteen 32-bit numbers."""
    for row in range(rows):
        prefetch(array, (cluster * rows + row) * WIDTH)


@inline
def by_species(s: State, table: Any, species: Any) -> Any:
    """Each lane's entry of a table with one column per species."""
    if has_avx512():
        return permute(load(table, 0), species) if s.stride == WIDTH else table[species]
    return permute(load8(table, 0), species) if s.vacant < 8 else table[species]


@inline
def append(s: State, out: Any, count: int, mask: Any, values: Any) -> int:
    """Add the chosen lanes to a list of `count`, without a branch. Writes up to WIDTH places."""
    chosen = bits(mask)
    if has_avx512():
        store(out, count, compress(mask, values))
    else:
        low, high = halves(values)
        store(out, count, permute(low, places_in_byte(s, chosen & 255)))
        store(out, count + count_bits(chosen & 255), permute(high, places_in_byte(s, chosen >> 8)))
    return count + count_bits(chosen)


@inline
def places_in_byte(s: State, byte: int) -> Any:
    """Eight lanes, which start with the places of the byte's ones."""
    return words(load8(s.set_bits, 8 * byte))
