"""Energy, virial and the gap between particles, all in float64."""

from typing import Any

import numpy as np
from numba import float32, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import bits, doubles, lane_numbers, where
from iprdsim.engine.jit.memory import load, offset, store
from iprdsim.engine.jit.shuffles import lowest, total
from iprdsim.engine.kernels.interactions import fields_on_cluster, separation, squared
from iprdsim.engine.kernels.slots import by_species, cluster_positions, cluster_species, is_empty, position_of
from iprdsim.engine.kernels.tree import box_of, find_neighbours
from iprdsim.engine.state import FIRST_TERM, REACH, TERM_ROWS, WIDTH, State
from iprdsim.model import forms


@inline
def _spread_table(s: State, species: Any) -> None:
    """Copy the pair table into `pair_rows`, with a column for each lane."""
    for row in range(s.vacant * s.rows):
        store(s.pair_rows, row * WIDTH, by_species(s, offset(s.pair_table, row * s.stride), species))


@inline
def _term(s: State, layer: int, rows: Any, r: Any) -> Any:
    """One layer's U and −U′/r between each lane and one partner, whose spread rows start at `rows`."""
    p = offset(rows, (FIRST_TERM + layer * TERM_ROWS) * WIDTH)
    cutoff, a, b, shift = load(p, 0), load(p, WIDTH), load(p, 2 * WIDTH), load(p, 3 * WIDTH)
    return forms.term(s.layer_form[layer], r, 1.0 / r, cutoff, a, b, shift, s.splines)


@inline
def _measure_pairs(s: State, cluster: int, horizon: float) -> Any:
    """Sums over the pairs of a cluster's particles with those in later slots."""
    count = find_neighbours(s, int64(0), box_of(s, cluster), float32(s.contact + horizon))
    _spread_table(s, cluster_species(s, cluster))
    own, zero = cluster_positions(s, cluster), doubles(0.0)
    energy, virial, gap = zero, zero, doubles(horizon)
    for n in range(count - 1, -1, -1):
        slot = int64(s.neighbour_lists[n])
        if slot <= cluster * WIDTH:
            break
        rows = offset(s.pair_rows, s.species[slot] * s.rows * WIDTH)
        r2 = squared(separation(s, own, position_of(s, slot)))
        r = where(lane_numbers() + cluster * WIDTH < slot, np.maximum(np.sqrt(r2), 1e-20), 1e100)
        beyond = r - load(rows, REACH * WIDTH)
        gap = np.minimum(gap, beyond)
        for layer in range(s.layers if bits(beyond < 0.0) else 0):
            u, f = _term(s, layer, rows, r)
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
