"""Sort particles into cells of equal population.

Space is halved again and again along its longest side, until a cell holds one cluster. The cells follow
the particles, so cost and memory do not depend on the volume, the box's shape or how uneven it is filled.
"""

from typing import Any

import numpy as np
from numba import int32, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.memory import load, load4, offset, store, view_like
from iprdsim.engine.kernels.slots import at
from iprdsim.engine.kernels.tree import box_of, build_tree
from iprdsim.engine.state import GROUP, GROUP_FILL, WIDTH, State

# An entry is four words: fixed-point x, y and z, and the slot.
SLOT = 3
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
    """Where to halve a range, so that the halves are whole nodes of the tree."""
    unit = WIDTH if high - low <= GROUP_FILL else GROUP_FILL
    while unit * WIDTH < high - low:
        unit *= WIDTH
    return low + -(-(high - low) // unit) // 2 * unit


@kernel
def _order_entries(s: State) -> None:
    stack, depth = offset(s.neighbour_lists, 8), 0
    low, high = int64(0), s.particles
    while True:
        while high - low > WIDTH:
            middle = _middle(low, high)
            _split(s, low, middle, high, s.neighbour_lists)
            stack[depth], high, depth = high, middle, depth + 1
        if not depth:
            return
        depth -= 1
        low, high = high, int64(stack[depth])


@kernel
def _list_entries(s: State) -> None:
    """Wrap every particle into the box, and make its entry."""
    entry = s.entries
    for slot in range(s.groups * GROUP):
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
def _rearrange(s: State, array: Any, components: int, filler: int) -> None:
    """Move one per-slot array into the order of the entries."""
    staged, entries = view_like(s.staging, array), s.entries
    for cluster in range(s.groups * WIDTH):
        first = (cluster >> 4) * GROUP_FILL + (cluster & 15) * WIDTH
        filled = 0 if cluster & 15 == 15 else min(max(s.particles - first, 0), WIDTH)
        for component in range(components):
            row = offset(staged, (cluster * components + component) * WIDTH)
            for lane in range(filled):
                slot = entries[4 * (first + lane) + SLOT]
                row[lane] = array[((slot >> 4) * components + component) * WIDTH + (slot & 15)]
            for lane in range(filled, WIDTH):
                row[lane] = filler
    for index in range(0, s.groups * GROUP * components, WIDTH):
        store(array, index, load(staged, index))


@inline
def _steps_until_blurred(s: State) -> int:
    size, count = 0.0, 0
    for cluster in range(s.groups * WIDTH):
        box = box_of(s, cluster)
        if box[3] >= 0:
            size, count = size + (box[3] + box[4] + box[5]) / 3, count + 1
    if not count:
        return 1 << 20
    return int64(min(max((BLUR * size / count / max(s.largest_sigma, 1e-30)) ** 2, 4), 1e9))


@kernel
def sort_particles(s: State) -> None:
    """Afterwards forces and hazards are out of date."""
    _list_entries(s)
    _order_entries(s)
    s.groups = groups_for(s.particles)
    one, three, zero = int64(1), int64(3), int64(0)
    _rearrange(s, s.position, three, zero)
    _rearrange(s, s.image, three, zero)
    _rearrange(s, s.identity, one, zero)
    _rearrange(s, s.species, one, s.vacant)
    if s.remembers_noise:
        _rearrange(s, s.noise, three, zero)
    build_tree(s)
    s.sort_at = s.step + _steps_until_blurred(s)
