"""Bounding boxes over the clusters, and the search for neighbours through them.

The boxes are refitted to the particles after every move, so a search is right however long ago the
particles were sorted; sorting only keeps it fast. It may return too much, never too little.
"""

from typing import Any

import numpy as np
from numba import float32, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import bits, both, doubles, lane_numbers, singles
from iprdsim.engine.jit.memory import first_bit, load, offset, store
from iprdsim.engine.jit.shuffles import highest, lowest
from iprdsim.engine.kernels.grid import list_neighbours, place_on_grids
from iprdsim.engine.kernels.slots import Box, append, by_species, cluster_positions, cluster_species
from iprdsim.engine.state import ABSENT, GROUP, WIDTH, State
from iprdsim.model.geometry import minimum_image

BLOCK = 6 * WIDTH  # numbers per sixteen nodes in State.boxes
ROUNDING = 2.0**-21  # covers the float32 error of a box, relative to its distance from the origin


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
def fit_to(s: State, cluster: int, species: Any, position: Any) -> None:
    """Set a cluster's grid coordinates and its box."""
    place_on_grids(s, cluster, species, position)
    bulk = by_species(s, s.bulk_of, species)
    x, y, z = singles(position[0]), singles(position[1]), singles(position[2])
    _set_extent(s, cluster, 0, x - bulk, x + bulk)
    _set_extent(s, cluster, 1, y - bulk, y + bulk)
    _set_extent(s, cluster, 2, z - bulk, z + bulk)


@kernel
def fit_cluster(s: State, cluster: int) -> None:
    fit_to(s, cluster, cluster_species(s, cluster), cluster_positions(s, cluster))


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
def fit_above_groups(s: State) -> None:
    for level in range(2, s.levels):
        for index in range(nodes_in(s, level)):
            fit_node(s, level, index)


@kernel
def fit_ancestors(s: State, cluster: int) -> None:
    fit_cluster(s, cluster)
    for level in range(1, s.levels):
        fit_node(s, level, cluster >> 4 * level)


@kernel
def lay_out_tree(s: State) -> None:
    """Lay out the levels for the groups in use, padded to whole blocks with empty nodes."""
    s.levels = 0
    while s.levels < 2 or nodes_in(s, s.levels - 1) > WIDTH:
        s.level_start[s.levels + 1] = s.level_start[s.levels] + -(-nodes_in(s, s.levels) // WIDTH) * WIDTH
        s.levels += 1
        last = s.level_start[s.levels] - WIDTH
        store(s.hazard_sum, last, doubles(0.0))
        for row in range(6):
            store(s.boxes, last * 6 + row * WIDTH, singles(0.0 if row < 3 else ABSENT))


@inline
def fit_group(s: State, group: int) -> None:
    for cluster in range(group * WIDTH, (group + 1) * WIDTH):
        fit_cluster(s, cluster)
    fit_node(s, int64(1), group)


@inline
def spans_of(s: State) -> Any:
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
def gaps_squared(block: Any, box: Box, spans: Any) -> Any:
    x = _node_gap(block, box[0], box[3], spans[0])
    y = _node_gap(offset(block, WIDTH), box[1], box[4], spans[1])
    z = _node_gap(offset(block, 2 * WIDTH), box[2], box[5], spans[2])
    return x * x + y * y + z * z


@inline
def node_list(s: State, thread: int, which: int) -> Any:
    return offset(s.node_lists, (2 * thread + which) * (s.group_capacity + 1) * WIDTH)


@kernel
def near_nodes(s: State, thread: int, box: Box, reach: Any, wanted_level: int, last: int) -> tuple[Any, int]:
    """A level's nodes within reach of a box, in order up to the node `last`, and their number."""
    parents, children, spans = node_list(s, thread, int64(0)), node_list(s, thread, int64(1)), spans_of(s)
    parents[0], count = 0, 1
    for level in range(s.levels - 1, wanted_level - 1, -1):
        found, blocks = int64(0), offset(s.boxes, 6 * s.level_start[level])
        for n in range(count):
            numbers = lane_numbers() + parents[n] * WIDTH
            near = gaps_squared(offset(blocks, parents[n] * BLOCK), box, spans) <= reach * reach
            found = append(
                s, children, found, both(near, numbers <= last >> 4 * (level - wanted_level)), numbers
            )
        parents, children, count = children, parents, found
    return parents, count


@inline
def neighbour_list(s: State, thread: int) -> Any:
    return offset(s.neighbour_lists, thread * (s.group_capacity + 1) * GROUP)


@inline
def find_neighbours(s: State, thread: int, box: Box, reach: Any) -> int:
    """Fill a thread's `neighbour_list` with all that is within reach + own bulk of a box."""
    near = near_nodes(s, thread, box, reach, int64(0), s.groups * WIDTH)
    return list_neighbours(s, neighbour_list(s, thread), near, box, reach)


@kernel
def nearest_cluster(s: State, box: Box) -> int:
    """A cluster near the box, by the nearest child at each level."""
    index = int64(0)
    for level in range(s.levels - 1, -1, -1):
        gaps = gaps_squared(offset(s.boxes, 6 * s.level_start[level] + index * BLOCK), box, spans_of(s))
        index = index * WIDTH + first_bit(bits(gaps <= lowest(gaps)))
    return index
