"""Sort particles into cells of equal population.

Space is halved again and again along its longest side, until a cell holds one cluster. The cells follow
the particles, so cost and memory do not depend on the volume, the box's shape or how uneven it is filled.
"""

from typing import Any

import numpy as np
from numba import int32, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import bits
from iprdsim.engine.jit.memory import count_bits, load, load4, offset, store, view_like
from iprdsim.engine.kernels.slots import at, cluster_species
from iprdsim.engine.kernels.tree import box_of, neighbour_list
from iprdsim.engine.state import GROUP, GROUP_FILL, WIDTH, State

# An entry is four words: fixed-point x, y and z, and the slot.
SLOT = 3
POSITION, IMAGE, IDENTITY, SPECIES, NOISE = range(5)  # the arrays that a sort must carry along
BLUR = 0.25  # sort again when particles have diffused this share of a cluster's half edge


@inline
def groups_for(particles: int) -> int:
    return max(1, -(-particles // GROUP_FILL))


@inline
def _key(entries: Any, n: int, axis: int) -> int:
    """The coordinate, with the slot to break ties."""
    return (int64(entries[4 * n + axis]) << 30) | entries[4 * n + SLOT]


@inline
def _partition(entries: Any, low: int, high: int, axis: int, pivot: int) -> int:
    boundary = low
    for n in range(low, high):
        below, entry = _key(entries, n, axis) < pivot, load4(entries, 4 * n)
        store(entries, 4 * n, load4(entries, 4 * boundary))
        store(entries, 4 * boundary, entry)
        boundary += below
    return boundary


@inline
def _longest_side(s: State, low: int, high: int, scratch: Any) -> tuple[int, int, int]:
    least = most = load4(s.entries, 4 * low)
    for n in range(low + 1, high):
        entry = load4(s.entries, 4 * n)
        least, most = np.minimum(least, entry), np.maximum(most, entry)
    store(scratch, 0, least)
    store(scratch, 4, most)
    best, longest = 0, -1.0
    for axis in range(3):
        length = (scratch[4 + axis] - scratch[axis]) * s.span[axis]
        if length > longest:
            best, longest = axis, length
    return best, int64(scratch[best]) << 30, int64(scratch[4 + best] + 1) << 30


@kernel
def _split(s: State, low: int, middle: int, high: int, scratch: Any) -> None:
    """Put the entries that lie lowest along the longest side before `middle`.

    The first pivots assume an even density; later ones lie between two entries, which always makes progress.
    """
    entries = s.entries
    axis, least, most = _longest_side(s, low, high, scratch)
    guesses = 4
    while low < middle < high:
        if guesses:
            pivot = least + int64((most - least) * ((middle - low) / (high - low)))
            guesses -= 1
        else:
            pivot = (_key(entries, low, axis) + _key(entries, (low + high) >> 1, axis) + 1) >> 1
        boundary = _partition(entries, low, high, axis, pivot)
        if boundary <= middle:
            low, least = boundary, pivot
        else:
            high, most = boundary, pivot


@inline
def _middle(low: int, high: int) -> int:
    """Where to halve a range, so that the halves are whole groups, or else whole clusters."""
    unit = WIDTH if high - low <= GROUP_FILL else GROUP_FILL
    return low + -(-(high - low) // unit) // 2 * unit


@kernel
def split_cell(s: State, thread: int, cell: int, depth: int, to_the_end: bool) -> None:
    """Halve one of the 2^depth cells that `depth` halvings leave: once, or down to clusters."""
    scratch, low, high = neighbour_list(s, thread), int64(0), s.particles
    for level in range(depth - 1, -1, -1):
        middle = _middle(low, high) if high - low > WIDTH else high
        low, high = (middle, high) if cell >> level & 1 else (low, middle)
    stack, waiting = offset(scratch, 8), 0
    while True:
        while high - low > WIDTH:
            middle = _middle(low, high)
            _split(s, low, middle, high, scratch)
            if not to_the_end:
                return
            stack[waiting], high, waiting = high, middle, waiting + 1
        if not waiting:
            return
        waiting -= 1
        low, high = high, int64(stack[waiting])


@inline
def count_entries(s: State) -> None:
    """Note where each group's entries start."""
    count = 0
    for group in range(s.groups):
        s.first_entry[group] = count
        for cluster in range(group * WIDTH, (group + 1) * WIDTH):
            count += count_bits(bits(cluster_species(s, cluster) != s.vacant))


@kernel
def list_entries(s: State, group: int) -> None:
    """Wrap a group's particles into the box, and make their entries."""
    entry = offset(s.entries, 4 * s.first_entry[group])
    for slot in range(group * GROUP, (group + 1) * GROUP):
        if s.species[slot] != s.vacant:
            for axis in range(3):
                index = at(slot) + axis * WIDTH
                turns = np.rint(s.position[index] * s.per_period[axis])
                s.position[index] -= turns * s.period[axis]
                s.image[index] += int32(turns)
                entry[axis] = int32(s.position[index] * (2.0**31 * s.per_span[axis]))
            entry[SLOT] = slot
            entry = offset(entry, 4)


@kernel
def _rearrange(s: State, array: Any, components: int, filler: int, group: int, back: bool) -> None:
    staged, entries = view_like(offset(s.staging, 3 * GROUP * group), array), s.entries
    if back:
        for index in range(0, GROUP * components, WIDTH):
            store(array, group * GROUP * components + index, load(staged, index))
        return
    for cluster in range(WIDTH):
        first = group * GROUP_FILL + cluster * WIDTH
        filled = 0 if cluster == WIDTH - 1 else min(max(s.particles - first, 0), WIDTH)
        for component in range(components):
            row = offset(staged, (cluster * components + component) * WIDTH)
            for lane in range(filled):
                slot = entries[4 * (first + lane) + SLOT]
                row[lane] = array[((slot >> 4) * components + component) * WIDTH + (slot & 15)]
            for lane in range(filled, WIDTH):
                row[lane] = filler


@inline
def rearrange(s: State, which: int, group: int, back: bool) -> None:
    """Stage a group's share of one array in the order of the entries; once all have, copy it `back`."""
    one, three, zero = int64(1), int64(3), int64(0)
    if which == POSITION:
        _rearrange(s, s.position, three, zero, group, back)
    elif which == IMAGE:
        _rearrange(s, s.image, three, zero, group, back)
    elif which == IDENTITY:
        _rearrange(s, s.identity, one, zero, group, back)
    elif which == SPECIES:
        _rearrange(s, s.species, one, s.vacant, group, back)
    else:
        _rearrange(s, s.noise, three, zero, group, back)


@inline
def steps_until_blurred(s: State) -> int:
    size, count = 0.0, 0
    for cluster in range(s.groups * WIDTH):
        box = box_of(s, cluster)
        if box[3] >= 0:
            size, count = size + (box[3] + box[4] + box[5]) / 3, count + 1
    if not count:
        return 1 << 20
    return int64(min(max((BLUR * size / count / max(s.largest_sigma, 1e-30)) ** 2, 4), 1e9))
