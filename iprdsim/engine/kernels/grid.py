"""Positions in fixed point, whose wrap-around is the minimum image.

The fine grid has 2³² points along each axis, and gives the forces exact differences. The coarse grid keeps
16 bits of it, after winding a long axis round several times, and says cheaply what may be in reach. Its
test passes a little too much, never too little.
"""

from typing import Any

import numpy as np
from numba import boolean, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import bits, both, lane_numbers, longs_with_bits_of, words
from iprdsim.engine.jit.memory import load, store
from iprdsim.engine.jit.shorts import (
    short_difference,
    short_distance,
    short_dot,
    short_excess,
    short_product,
    short_scaled,
)
from iprdsim.engine.kernels.slots import Box, append, by_species, store_quads
from iprdsim.engine.state import WIDTH, State

_UNITS_AT_ONE = 1.5 * 2.0**52  # added to a float64, leaves its nearest integer in the low bits
_NEGATE_LOW, _NEGATE_HIGH = 0x0001FFFF, 0xFFFF0001  # factors for `short_product`
ROWS = 4  # neighbours whose lanes make one 64-bit word
_BOX_MARGIN = 4  # coarse points: the rounding of a box's centre and of a particle


@inline
def _fine(s: State, axis: int, x: Any) -> Any:
    turns = x * s.per_span[axis]
    return words(longs_with_bits_of((turns - np.rint(turns)) * 2.0**32 + _UNITS_AT_ONE))


@inline
def place_on_grids(s: State, cluster: int, species: Any, position: Any) -> None:
    x, y, z = _fine(s, 0, position[0]), _fine(s, 1, position[1]), _fine(s, 2, position[2])
    store_quads(s.fine, cluster, (x, y, z, species))
    store(s.coarse_xy, cluster * WIDTH, (x * s.windings[0] >> 16) | (y * s.windings[1] & 0xFFFF0000))
    store(s.coarse_zr, cluster * WIDTH, (z * s.windings[2] >> 16) | by_species(s, s.size_of, species) << 16)


@inline
def _within(xy: Any, zr: Any, weights: Any, stretched: bool) -> Any:
    """x² + y² < r² − z², for a separation and a reach r in coarse points."""
    if stretched:
        xy, zr = short_scaled(xy, weights[0]), short_scaled(zr, weights[1])
    return short_dot(xy, xy) < short_dot(zr, short_product(zr, _NEGATE_LOW))


@inline
def _interacts(zr: Any) -> Any:
    return zr > 0xFFFF


@inline
def _weights(s: State) -> Any:
    return words(s.coarse_weights[0]), words(s.coarse_weights[1])


@inline
def interacting_lanes(s: State, cluster: int) -> int:
    return bits(_interacts(load(s.coarse_zr, cluster * WIDTH)))


@inline
def _mask_pairs(s: State, cluster: int, slots: Any, length: int, masks: Any, stretched: bool) -> None:
    own_xy, weights = load(s.coarse_xy, cluster * WIDTH), _weights(s)
    own_zr = short_product(load(s.coarse_zr, cluster * WIDTH), _NEGATE_HIGH)
    for first in range(0, length, ROWS):
        for row in range(ROWS):
            n = first + row
            xy, zr = (
                short_difference(own_xy, s.coarse_xy[slots[n]]),
                short_difference(own_zr, s.coarse_zr[slots[n]]),
            )
            masks[n] = bits(_within(xy, zr, weights, stretched))


@inline
def mask_pairs(s: State, cluster: int, slots: Any, length: int, masks: Any) -> None:
    """For each slot, up to a multiple of ROWS: a bit for each of the cluster's lanes that may touch it."""
    if s.stretched:
        _mask_pairs(s, cluster, slots, length, masks, boolean(True))
    else:
        _mask_pairs(s, cluster, slots, length, masks, boolean(False))


@inline
def _packed(low: int, high: int) -> Any:
    return words((low & 0xFFFF) | high << 16)


@inline
def _coarse_extent(s: State, box: Box, axis: int) -> tuple[int, int]:
    half = min(max(box[3 + axis] * s.per_coarse[axis], 0.0), 2.0**15)
    return int64(box[axis] * s.per_coarse[axis]), int64(half) + _BOX_MARGIN


@inline
def _coarse_box(s: State, box: Box, reach: Any) -> Any:
    """Centre and half edges, packed as particles are. A reach too long for 16 bits takes in everything."""
    (x, half_x), (y, half_y), (z, half_z) = (
        _coarse_extent(s, box, 0),
        _coarse_extent(s, box, 1),
        _coarse_extent(s, box, 2),
    )
    beyond = (reach - 0.5 * s.contact) * s.per_size + 1.0
    if beyond > s.size_room:
        half_x = half_y = half_z = 0xFFFF
        beyond = 0.0
    return _packed(x, y), _packed(z, -int64(beyond)), _packed(half_x, half_y), _packed(half_z, 0)


@inline
def _list_near_box(s: State, out: Any, near: Any, coarse_box: Any, stretched: bool) -> int:
    center_xy, center_zr, half_xy, half_z = coarse_box
    weights, count = _weights(s), int64(0)
    for n in range(near[1]):
        first = near[0][n] * WIDTH
        own_zr = load(s.coarse_zr, first)
        xy = short_excess(short_distance(load(s.coarse_xy, first), center_xy), half_xy)
        zr = short_excess(short_distance(own_zr, center_zr), half_z)
        chosen = both(_within(xy, zr, weights, stretched), _interacts(own_zr))
        count = append(s, out, count, chosen, lane_numbers() + first)
    return count


@kernel
def list_neighbours(s: State, out: Any, near: Any, box: Box, reach: Any) -> int:
    """List the slots in the clusters `near` that are within reach + own bulk of a box, in order."""
    coarse_box = _coarse_box(s, box, reach)
    if s.stretched:
        return _list_near_box(s, out, near, coarse_box, boolean(True))
    return _list_near_box(s, out, near, coarse_box, boolean(False))
