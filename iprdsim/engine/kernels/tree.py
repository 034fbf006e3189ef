"""Bounding boxes over the clusters, and the search for neighbours through them.

The boxes are refitted to the particles after every move, so a search is right however long ago the
particles were sorted; sorting only keeps it fast. Searches use fixed-point coordinates, whose 32-bit
wrap-around is the minimum image. They may return too much, never too little.
"""

from typing import Any

import numpy as np
from numba import float32, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import bits, doubles, lane_numbers, singles, singles_with_bits_of, words
from iprdsim.engine.jit.memory import count_bits, first_bit, load, load8, offset, prefetch, store
from iprdsim.engine.jit.shuffles import compress, has_avx512, highest, lowest
from iprdsim.engine.state import ABSENT, GROUP, WIDTH, State
from iprdsim.model.geometry import minimum_image

GRID = 4 * WIDTH  # words per cluster in State.grid
TAG = 3 * WIDTH
BLOCK = 6 * WIDTH  # numbers per sixteen nodes in State.boxes
ROUNDING = 2.0**-21  # covers the float32 error of a box, relative to its distance from the origin

Box = Any  # centre x, y, z, half edge x, y, z


@inline
def slot_of(entry: int) -> int:
    """The slot of an index into State.grid, which is what neighbour lists hold."""
    return (entry >> 6) * WIDTH + (entry & 15)


@inline
def box_of(s: State, node: int) -> Box:
    b = offset(s.boxes, (node >> 4) * BLOCK + (node & 15))
    return b[0], b[WIDTH], b[2 * WIDTH], b[3 * WIDTH], b[4 * WIDTH], b[5 * WIDTH]


@inline
def box_round(point: Any) -> Box:
    x, y, z = point
    half = float32(ROUNDING * (abs(x) + abs(y) + abs(z)))
    return float32(x), float32(y), float32(z), half, half, half


@inline
def _set_extent(s: State, node: int, axis: int, lows: Any, highs: Any) -> None:
    low, high = lowest(lows), highest(highs)
    index = (node >> 4) * BLOCK + axis * WIDTH + (node & 15)
    s.boxes[index] = float32(0.5) * (high + low)
    s.boxes[index + 3 * WIDTH] = float32(0.5) * (high - low) + float32(ROUNDING) * (abs(high) + abs(low))


@inline
def fit_axis(s: State, cluster: int, axis: int, x: Any) -> None:
    """Set a cluster's fixed-point coordinates and its box along one axis, from its positions."""
    turns = x * s.per_span[axis]
    exact = (turns - np.rint(turns)) * 2.0**32
    rounded = np.minimum(np.rint(exact), 2.0**31 - 1)
    store(s.grid, cluster * GRID + axis * WIDTH, words(rounded))
    if s.wide:
        store(s.residue, cluster * GRID + axis * WIDTH, singles(exact - rounded))
    near, bulk = singles(x), singles_with_bits_of(load(s.grid, cluster * GRID + TAG))
    _set_extent(s, cluster, axis, near - bulk, near + bulk)


@kernel
def fit_cluster(s: State, cluster: int) -> None:
    for axis in range(3):
        fit_axis(s, cluster, axis, load(s.position, (3 * cluster + axis) * WIDTH))


@kernel
def fit_node(s: State, level: int, index: int) -> None:
    children = (s.level_start[level - 1] // WIDTH + index) * BLOCK
    for axis in range(3):
        center, half = load(s.boxes, children + axis * WIDTH), load(s.boxes, children + (axis + 3) * WIDTH)
        _set_extent(s, s.level_start[level] + index, axis, center - half, center + half)


@inline
def nodes_in(s: State, level: int) -> int:
    return (s.groups * WIDTH + (1 << 4 * level) - 1) >> 4 * level


@kernel
def fit_levels(s: State, lowest_level: int) -> None:
    for level in range(lowest_level, s.levels):
        for index in range(nodes_in(s, level)):
            fit_node(s, level, index)


@kernel
def fit_ancestors(s: State, cluster: int) -> None:
    fit_cluster(s, cluster)
    for level in range(1, s.levels):
        fit_node(s, level, cluster >> 4 * level)


@kernel
def build_tree(s: State) -> None:
    """Lay out the levels for the groups in use, padded to whole blocks with empty nodes, and fit them."""
    s.levels = 0
    while s.levels == 0 or nodes_in(s, s.levels - 1) > WIDTH:
        s.level_start[s.levels + 1] = s.level_start[s.levels] + -(-nodes_in(s, s.levels) // WIDTH) * WIDTH
        s.levels += 1
        last = s.level_start[s.levels] - WIDTH
        store(s.hazard_sum, last, doubles(0.0))
        for row in range(6):
            store(s.boxes, last * 6 + row * WIDTH, singles(0.0 if row < 3 else ABSENT))
    for cluster in range(s.groups * WIDTH):
        fit_cluster(s, cluster)
    fit_levels(s, int64(1))


@inline
def _append(s: State, out: Any, count: int, mask: Any, first: int) -> int:
    """Append first + n for each true lane n, without a branch. Writes up to WIDTH places."""
    chosen = bits(mask)
    if has_avx512():
        store(out, count, compress(mask, lane_numbers() + first))
    else:
        low, high = chosen & 255, chosen >> 8
        store(out, count, words(load8(s.set_bits, 8 * low)) + first)
        store(out, count + count_bits(low), words(load8(s.set_bits, 8 * high)) + (first + 8))
    return count + count_bits(chosen)


@inline
def _spans(s: State) -> Any:
    return (
        (float32(s.span[0]), float32(s.per_span[0])),
        (float32(s.span[1]), float32(s.per_span[1])),
        (float32(s.span[2]), float32(s.per_span[2])),
    )


@inline
def _node_gap(row: Any, center: Any, half: Any, span: Any) -> Any:
    delta = minimum_image(load(row, 0) - center, span[0], span[1])
    return np.maximum(abs(delta) - (load(row, 3 * WIDTH) + half), 0.0)


@inline
def _gaps_squared(block: Any, box: Box, spans: Any) -> Any:
    x = _node_gap(block, box[0], box[3], spans[0])
    y = _node_gap(offset(block, WIDTH), box[1], box[4], spans[1])
    z = _node_gap(offset(block, 2 * WIDTH), box[2], box[5], spans[2])
    return x * x + y * y + z * z


@kernel
def near_clusters(s: State, bank: int, box: Box, reach: Any) -> tuple[Any, int]:
    """The clusters within reach of a box, in order, and their number. Each thread has two banks."""
    size, spans = (s.group_capacity + 1) * WIDTH, _spans(s)
    parents = offset(s.node_lists, 2 * bank * size)
    children = offset(parents, size)
    parents[0], count = 0, 1
    for level in range(s.levels - 1, -1, -1):
        found, blocks = int64(0), offset(s.boxes, 6 * s.level_start[level])
        for n in range(count):
            parent = int64(parents[n])
            near = _gaps_squared(offset(blocks, parent * BLOCK), box, spans) <= reach * reach
            found = _append(s, children, found, near, parent * WIDTH)
        parents, children, count = children, parents, found
    return parents, count


@inline
def prefetch_grid(s: State, cluster: int) -> None:
    for row in range(4):
        prefetch(s.grid, cluster * GRID + row * WIDTH)


@inline
def neighbour_list(s: State, thread: int) -> Any:
    return offset(s.neighbour_lists, thread * (s.group_capacity + 1) * GROUP)


@kernel
def list_neighbours(s: State, thread: int, near: Any, box: Box, reach: Any) -> int:
    """List all particles in `near` within reach + own bulk of a box, in slot order, for a thread."""
    clusters, cluster_count = near
    x = int64(box[0] * (2.0**32 * s.per_span[0]))
    y = int64(box[1] * (2.0**32 * s.per_span[1]))
    z = int64(box[2] * (2.0**32 * s.per_span[2]))
    unit_x, unit_y, unit_z = s.quantum[0], s.quantum[1], s.quantum[2]
    out, grid, count = neighbour_list(s, thread), s.grid, int64(0)
    for n in range(cluster_count):
        first = clusters[n] * GRID
        a = np.maximum(abs(singles(load(grid, first) - x)) * unit_x - box[3], 0.0)
        b = np.maximum(abs(singles(load(grid, first + WIDTH) - y)) * unit_y - box[4], 0.0)
        c = np.maximum(abs(singles(load(grid, first + 2 * WIDTH) - z)) * unit_z - box[5], 0.0)
        limit = singles_with_bits_of(load(grid, first + TAG)) + reach
        count = _append(s, out, count, a * a + b * b + c * c < limit * abs(limit), first)
    return count


@inline
def find_neighbours(s: State, box: Box, reach: Any) -> int:
    """Both stages of a search, on the main thread."""
    main = int64(0)
    return list_neighbours(s, main, near_clusters(s, main, box, reach), box, reach)


@kernel
def nearest_cluster(s: State, box: Box) -> int:
    """A cluster near the box, by the nearest child at each level."""
    index = int64(0)
    for level in range(s.levels - 1, -1, -1):
        gaps = _gaps_squared(offset(s.boxes, 6 * s.level_start[level] + index * BLOCK), box, _spans(s))
        index = index * WIDTH + first_bit(bits(gaps <= lowest(gaps)))
    return index
