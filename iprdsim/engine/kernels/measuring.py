"""Energy, virial and the gap between particles, all in float64."""

from typing import Any

import numpy as np
from numba import float32, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import bits, doubles, lane_numbers, where
from iprdsim.engine.jit.memory import load, offset
from iprdsim.engine.jit.shuffles import lowest, total
from iprdsim.engine.kernels.interactions import (
    cluster_positions,
    fields_on_cluster,
    lane_term,
    separation,
    spread_rows,
    squared,
)
from iprdsim.engine.kernels.slots import position_of
from iprdsim.engine.kernels.sorting import is_empty
from iprdsim.engine.kernels.tree import box_of, find_neighbours, slot_of
from iprdsim.engine.state import REACH, WIDTH, State


@inline
def _measure_pairs(s: State, cluster: int, horizon: float) -> Any:
    """Sums over the pairs of a cluster's particles with those in later slots."""
    count = find_neighbours(s, box_of(s, cluster), float32(s.contact + horizon))
    spread_rows(s, s.pair_table, load(s.species, cluster * WIDTH), s.pair_rows64, REACH, s.rows)
    own, zero = cluster_positions(s, cluster), doubles(0.0)
    energy, virial, gap = zero, zero, doubles(horizon)
    for n in range(count - 1, -1, -1):
        slot = slot_of(int64(s.neighbour_lists[n]))
        if slot <= cluster * WIDTH:
            break
        rows = offset(s.pair_rows64, s.species[slot] * s.rows * WIDTH)
        r2 = squared(separation(s, own, position_of(s, slot)))
        r = where(lane_numbers() + cluster * WIDTH < slot, np.maximum(np.sqrt(r2), 1e-20), 1e100)
        beyond = r - load(rows, REACH * WIDTH)
        gap = np.minimum(gap, beyond)
        for layer in range(s.layers if bits(beyond < 0.0) else 0):
            u, f = lane_term(s.layer_form[layer], layer, rows, s.splines, r, 1.0 / r)
            energy, virial = energy + u, virial + f * r2
    return total(energy), total(virial), lowest(gap)


@kernel
def measure(s: State, horizon: float) -> None:
    """Set the energy and the virial Σ r·F [kT], and the least gap of a pair to its range, up to `horizon`."""
    s.energy, s.virial, s.clearance = 0.0, 0.0, horizon
    for cluster in range(s.groups * WIDTH):
        if not is_empty(s, cluster):
            if s.contact:
                energy, virial, gap = _measure_pairs(s, cluster, horizon)
                s.energy, s.virial, s.clearance = s.energy + energy, s.virial + virial, min(s.clearance, gap)
            if s.field_count:
                s.energy += total(fields_on_cluster(s, cluster)[0])
        if horizon and s.clearance <= 0:  # a leap was in question, and is not any more
            return
