"""The clusters near a group, up to its own last one, so that the tree is searched once for all sixteen.

A shortlist has seven rows: the clusters' numbers, and then centre and half edge along each axis, on the
fine grid. The half edges take in half of the contact distance, so that boxes need only overlap.
"""

from typing import Any

import numpy as np
from numba import float32, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import both, lane_numbers, words
from iprdsim.engine.jit.memory import load, offset
from iprdsim.engine.kernels.slots import append, prefetch_rows
from iprdsim.engine.kernels.tree import BLOCK, ROUNDING, box_of, gaps_squared, near_nodes, node_list, spans_of
from iprdsim.engine.state import QUAD, SHORTLIST_ROWS, WIDTH, State

_LONGEST = 2.0**31 - 128  # the largest float32 that fits a word


@inline
def _row(s: State, rows: Any, row: int) -> Any:
    return offset(rows, row * (s.group_capacity + 1) * WIDTH)


@inline
def _append_axis(s: State, rows: Any, count: int, near: Any, block: Any, axis: int) -> None:
    per_span = float32(s.per_span[axis])
    turns = load(block, axis * WIDTH) * per_span
    half = (load(block, (3 + axis) * WIDTH) + 0.5 * s.contact) * (per_span * 2.0**32 * (1 + ROUNDING)) + 4.0
    append(s, _row(s, rows, 1 + 2 * axis), count, near, words((turns - np.rint(turns)) * 2.0**31) << 1)
    append(s, _row(s, rows, 2 + 2 * axis), count, near, words(np.minimum(np.maximum(half, 0.0), _LONGEST)))


@kernel
def shortlist_for(s: State, thread: int, group: int) -> tuple[Any, int, int]:
    """The rows, where the group's own clusters start in them, and their length. Lasts for two groups."""
    rows = _row(s, s.shortlists, SHORTLIST_ROWS * (2 * thread + (group & 1)))
    box, reach, spans = box_of(s, s.level_start[1] + group), float32(s.contact), spans_of(s)
    if s.apart or box[3] < 0:
        return rows, 0, 0
    groups, group_count = near_nodes(s, thread, box, reach, int64(1), group)
    start = count = int64(0)
    for n in range(group_count):
        block, start = offset(s.boxes, groups[n] * BLOCK), count
        near = gaps_squared(block, box, spans) <= reach * reach
        for axis in range(3):
            _append_axis(s, rows, count, near, block, axis)
        count = append(s, rows, count, near, lane_numbers() + groups[n] * WIDTH)
    return rows, start, count


@inline
def _overlap(s: State, rows: Any, axis: int, first: int, own: int) -> Any:
    """An odd centre against even ones is never half a turn away, which `abs` could not hold."""
    centers, extents = _row(s, rows, 1 + 2 * axis), _row(s, rows, 2 + 2 * axis)
    return abs(load(centers, first) - (words(centers[own]) | 1)) - load(extents, first) <= extents[own]


@inline
def near_in_shortlist(s: State, thread: int, rows: Any, own: int) -> tuple[Any, int]:
    """The clusters before the entry `own` whose boxes are within contact of its box, and their number."""
    out, count = node_list(s, thread, int64(0)), int64(0)
    for first in range(0, own, WIDTH):
        near = both(_overlap(s, rows, int64(0), first, own), _overlap(s, rows, int64(1), first, own))
        near = both(both(near, _overlap(s, rows, int64(2), first, own)), lane_numbers() < own - first)
        count = append(s, out, count, near, load(rows, first))
    return out, count


@inline
def prefetch_share(s: State, shortlist: Any, turn: int, mail_before: int) -> None:
    """Over fifteen turns, ask for all that the search and the forces will need of a shortlist."""
    for n in range(turn, shortlist[2], WIDTH - 1):
        cluster = int64(shortlist[0][n])
        prefetch_rows(s.coarse_xy, cluster, 1)
        prefetch_rows(s.coarse_zr, cluster, 1)
        prefetch_rows(s.fine, cluster, QUAD)
        if cluster >= mail_before * WIDTH:
            prefetch_rows(s.force, cluster, QUAD)
