"""The force loop: each cluster, one particle per lane, against every neighbour in turn.

A cluster writes only its own forces, so threads cannot change a bit of the result. Distances are exact
differences of fixed-point coordinates, turned to float32 only then.
"""

from typing import Any

import numpy as np
from numba import boolean, float32, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import bits, doubles, estimate_inverse_sqrt, singles, where
from iprdsim.engine.jit.memory import load, offset, prefetch, store
from iprdsim.engine.jit.shuffles import total
from iprdsim.engine.kernels.hazards import RATE_MARGIN
from iprdsim.engine.kernels.interactions import by_species, fields_on_cluster, lane_term, spread_rows, squared
from iprdsim.engine.kernels.motion import drift, noise_shift, prefetch_cluster
from iprdsim.engine.kernels.sorting import is_empty
from iprdsim.engine.kernels.tree import (
    GRID,
    TAG,
    box_of,
    list_neighbours,
    near_clusters,
    neighbour_list,
    prefetch_grid,
)
from iprdsim.engine.state import (
    BATCH,
    BATCH_ROW,
    CACHED_GROUPS,
    FIRST_TERM,
    PAIR_RATE,
    RADIUS_SQUARED,
    WIDTH,
    State,
)
from iprdsim.model.forms import SPRING, TWELVE_SIX

ALL_LANES = (1 << WIDTH) - 1


@inline
def _own(array: Any, cluster: int) -> Any:
    return (
        load(array, cluster * GRID),
        load(array, cluster * GRID + WIDTH),
        load(array, cluster * GRID + 2 * WIDTH),
    )


@inline
def _from_neighbour(own: Any, array: Any, entry: int) -> Any:
    return own[0] - array[entry], own[1] - array[entry + WIDTH], own[2] - array[entry + 2 * WIDTH]


@inline
def _partner_rates(rows: Any, r2: Any) -> Any:
    return (r2 < load(rows, RADIUS_SQUARED * WIDTH)) * load(rows, PAIR_RATE * WIDTH)


@inline
def _rows_of(s: State, rows: Any, entry: int) -> Any:
    return offset(rows, (s.grid[entry + TAG] & 0xFFFF) * WIDTH)


@inline
def _newton_step(r2: Any) -> Any:
    """Two factors whose product is 2/√r², to float32 precision."""
    estimate = estimate_inverse_sqrt(r2)
    return estimate, 3.0 - r2 * estimate * estimate


@inline
def _spring_loop(
    s: State, cluster: int, neighbours: Any, count: int, rows: Any, stretch: bool, tally: bool
) -> Any:
    """The common case of one harmonic repulsion per pair, in as few multiplications as it can take.

    Lengths stay in grid points along x, and the spring's −U′/r = k (d/r − 1) is taken as ½kd · 2/r − k,
    with ½kd from the table.
    """
    own = _own(s.grid, cluster)
    unit, stretch_y, stretch_z = s.quantum[0], s.quantum[1] / s.quantum[0], s.quantum[2] / s.quantum[0]
    fx = fy = fz = rates = singles(0.0)
    for n in range(count):
        a, b, c = _from_neighbour(own, s.grid, neighbours[n])
        x, y, z, p = singles(a), singles(b), singles(c), _rows_of(s, rows, neighbours[n])
        if stretch:
            y, z = y * stretch_y, z * stretch_z
        r2 = x * x + 1e-3 + y * y + z * z  # keeps a particle's own term finite; its direction is 0
        estimate, correction = _newton_step(r2)
        f = estimate * load(p, FIRST_TERM * WIDTH) * correction - load(p, (FIRST_TERM + 1) * WIDTH)
        f = np.maximum(f, 0.0)
        fx, fy, fz = fx + f * x, fy + f * y, fz + f * z
        if tally:
            rates += _partner_rates(p, r2)
    return fx * unit, fy * unit, fz * unit, rates


@inline
def _measure_batch(s: State, cluster: int, neighbours: Any, count: int, rows: Any, batch: Any) -> Any:
    """Fill in each neighbour's separation, distance and its inverse. Returns the rates of pair reactions."""
    own, far, rates = _own(s.grid, cluster), singles(1e30), singles(0.0)
    unit_x, unit_y, unit_z = s.quantum[0], s.quantum[1], s.quantum[2]
    for n in range(count):
        a, b, c = _from_neighbour(own, s.grid, neighbours[n])
        x, y, z = singles(a), singles(b), singles(c)
        if s.wide:
            dx, dy, dz = _from_neighbour(_own(s.residue, cluster), s.residue, neighbours[n])
            x, y, z = x + dx, y + dy, z + dz
        x, y, z = x * unit_x, y * unit_y, z * unit_z
        r2 = squared((x, y, z))
        if s.count_partners:
            rates += _partner_rates(_rows_of(s, rows, neighbours[n]), r2)
        r2 = where(r2 > 0.0, r2, far)
        estimate, correction = _newton_step(r2)
        inverse_r = 0.5 * estimate * correction
        values = x, y, z, r2 * inverse_r, inverse_r
        for row in range(5):
            store(batch, n * BATCH_ROW + row * WIDTH, values[row])
    return rates


@inline
def _add_layer(
    s: State, form: int, layer: int, neighbours: Any, count: int, rows: Any, batch: Any, force: Any
) -> Any:
    fx, fy, fz = force
    for n in range(count):
        row, p = offset(batch, n * BATCH_ROW), _rows_of(s, rows, neighbours[n])
        f = lane_term(form, layer, p, s.splines32, load(row, 3 * WIDTH), load(row, 4 * WIDTH))[1]
        fx, fy, fz = fx + f * load(row, 0), fy + f * load(row, WIDTH), fz + f * load(row, 2 * WIDTH)
    return fx, fy, fz


@kernel
def _general_loop(s: State, thread: int, cluster: int, neighbours: Any, count: int, rows: Any) -> Any:
    """Any potential: distances for a batch of neighbours, then a short loop for each layer of terms."""
    batch, rates = offset(s.batches, thread * BATCH * BATCH_ROW), singles(0.0)
    force = rates, rates, rates
    for first in range(0, count, BATCH):
        some, number = offset(neighbours, first), min(BATCH, count - first)
        rates += _measure_batch(s, cluster, some, number, rows, batch)
        for layer in range(s.layers):
            form = s.layer_form[layer]
            if form == SPRING:  # a constant form leaves its loop without branches
                force = _add_layer(s, int64(SPRING), layer, some, number, rows, batch, force)
            elif form == TWELVE_SIX:
                force = _add_layer(s, int64(TWELVE_SIX), layer, some, number, rows, batch, force)
            else:
                force = _add_layer(s, form, layer, some, number, rows, batch, force)
    return force[0], force[1], force[2], rates


@inline
def _pair_forces(s: State, thread: int, cluster: int, near: Any, species: Any) -> Any:
    """Forces, and a bound on each particle's rate of pair reactions."""
    neighbours, rows = neighbour_list(s, thread), offset(s.pair_rows, thread * s.vacant * s.rows * WIDTH)
    first, last = RADIUS_SQUARED if s.count_partners else FIRST_TERM, s.rows - 2 * s.plain_springs
    spread_rows(s, s.pair_table32, species, rows, first, last)
    count = list_neighbours(s, thread, near, box_of(s, cluster), float32(s.contact))
    yes, no = boolean(True), boolean(False)  # constants, so that each case gets a loop without branches
    if not s.plain_springs:
        fx, fy, fz, rates = _general_loop(s, thread, cluster, neighbours, count, rows)
    elif s.count_partners:
        fx, fy, fz, rates = _spring_loop(s, cluster, neighbours, count, rows, s.stretched != 0, yes)
    elif s.stretched:
        fx, fy, fz, rates = _spring_loop(s, cluster, neighbours, count, rows, yes, no)
    else:
        fx, fy, fz, rates = _spring_loop(s, cluster, neighbours, count, rows, no, no)
    return fx, fy, fz, rates if s.count_partners else by_species(s, s.partner_rate, species) * count


@inline
def _survey_cluster(s: State, thread: int, cluster: int, near: Any, after_move: bool) -> None:
    first = cluster * WIDTH
    if is_empty(s, cluster):
        store(s.hazard, first, singles(0.0))
        s.hazard_sum[cluster] = 0.0
        return
    species, sigma = load(s.species, first), load(s.sigma, first)
    fx = fy = fz = rates = singles(0.0)
    if near[1]:
        fx, fy, fz, rates = _pair_forces(s, thread, cluster, near, species)
    if s.field_count:
        _, x, y, z = fields_on_cluster(s, cluster)
        fx, fy, fz = fx + singles(x), fy + singles(y), fz + singles(z)
    moves = sigma > 0.0
    force = moves * fx, moves * fy, moves * fz
    for axis in range(3):
        index = 3 * first + axis * WIDTH
        store(s.force, index, force[axis])
        if after_move and s.remembers_noise:
            store(s.noise, index, load(s.noise, index) + noise_shift(sigma, force[axis]))
    push = drift(sigma, force[0]), drift(sigma, force[1]), drift(sigma, force[2])
    if bits(squared(push) <= by_species(s, s.drift_limit, species)) != ALL_LANES:
        s.suspect = 1
    if s.channel_count:
        hazard = by_species(s, s.solo_rate, species) + rates * RATE_MARGIN
        store(s.hazard, first, hazard)
        s.hazard_sum[cluster] = total(doubles(hazard))


@inline
def _look_ahead(s: State, thread: int, n: int, cluster: int) -> Any:
    """Find the clusters near the one whose turn is next, and fetch them into the cache meanwhile."""
    box = box_of(s, cluster)
    if s.apart or box[3] < 0:
        return s.node_lists, 0
    clusters, count = near_clusters(s, 2 * thread + (n & 1), box, float32(s.contact))
    if s.groups > CACHED_GROUPS:
        prefetch_cluster(s, cluster)
        prefetch(s.hazard, cluster * WIDTH)
        for k in range(count):
            prefetch_grid(s, int64(clusters[k]))
    return clusters, count


@kernel
def survey_clusters(s: State, thread: int, first: int, last: int, stale_only: bool, after_move: bool) -> None:
    """Set forces and hazards, for a range of the clusters or of the list of stale ones."""
    cluster, near = int64(-1), (s.node_lists, int64(0))
    for n in range(first, last + 1):
        upcoming, near_upcoming = cluster, near
        if n < last:
            upcoming = int64(s.stale[n]) if stale_only else n
            near_upcoming = _look_ahead(s, thread, n, upcoming)
        if n > first:
            _survey_cluster(s, thread, cluster, near, after_move)
        cluster, near = upcoming, near_upcoming
