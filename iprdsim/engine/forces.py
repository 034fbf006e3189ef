"""The force loop: each cluster, one particle per lane, against every neighbour in turn.

A cluster writes only its own forces, so threads cannot change a bit of the result. Distances are exact
differences of fixed-point coordinates, turned to float32 only then.
"""

from typing import Any

import numpy as np

from iprdsim.engine.interactions import by_species, fields_on_cluster, lane_terms, spread_rows, squared
from iprdsim.engine.jit import inline, kernel
from iprdsim.engine.lanes import WIDTH, bits, doubles, inverse_sqrt, singles, total, where
from iprdsim.engine.memory import load, offset, store
from iprdsim.engine.motion import drift, noise_shift
from iprdsim.engine.sorting import is_empty
from iprdsim.engine.state import State
from iprdsim.engine.tables import FIRST_TERM, PAIR_RATE, RADIUS_SQUARED, RATE_MARGIN
from iprdsim.engine.tree import GRID, box_of, find_neighbours, neighbour_list
from iprdsim.model import forms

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
def _spring_loop(s: State, cluster: int, neighbours: Any, count: int, rows: Any, counting: bool) -> Any:
    """The common case of one harmonic repulsion per pair, with nothing in the loop that it can do without."""
    own, grid, size = _own(s.grid, cluster), s.grid, s.rows * WIDTH
    unit_x, unit_y, unit_z = s.quantum[0], s.quantum[1], s.quantum[2]
    tiny = singles(unit_x * unit_x * 1e-3 + 1e-36)  # keeps a particle's own term finite; its direction is 0
    fx = fy = fz = rates = singles(0.0)
    for n in range(count):
        entry = neighbours[n]
        a, b, c = _from_neighbour(own, grid, entry)
        x, y, z = singles(a) * unit_x, singles(b) * unit_y, singles(c) * unit_z
        r2 = x * x + tiny + y * y + z * z
        p = offset(rows, grid[entry + 3 * WIDTH] * size)
        f = forms.spring(
            r2, inverse_sqrt(r2), load(p, FIRST_TERM * WIDTH), load(p, (FIRST_TERM + 1) * WIDTH)
        )[1]
        fx, fy, fz = fx + f * x, fy + f * y, fz + f * z
        if counting:
            rates += _partner_rates(p, r2)
    return fx, fy, fz, rates


@kernel
def _general_loop(s: State, cluster: int, neighbours: Any, count: int, rows: Any) -> Any:
    own, grid, size = _own(s.grid, cluster), s.grid, s.rows * WIDTH
    zero, far = singles(0.0), singles(1e30)
    fx = fy = fz = rates = zero
    for n in range(count):
        entry = neighbours[n]
        a, b, c = _from_neighbour(own, grid, entry)
        x, y, z = singles(a), singles(b), singles(c)
        if s.wide:
            dx, dy, dz = _from_neighbour(_own(s.residue, cluster), s.residue, entry)
            x, y, z = x + dx, y + dy, z + dz
        x, y, z = x * s.quantum[0], y * s.quantum[1], z * s.quantum[2]
        r2 = squared((x, y, z))
        p = offset(rows, grid[entry + 3 * WIDTH] * size)
        if s.count_partners:
            rates += _partner_rates(p, r2)
        r2 = where(r2 > 0.0, r2, far)
        inverse_r = inverse_sqrt(r2)
        f = lane_terms(s, p, s.splines32, r2 * inverse_r, inverse_r, zero)[1]
        fx, fy, fz = fx + f * x, fy + f * y, fz + f * z
    return fx, fy, fz, rates


@inline
def _pair_forces(s: State, thread: int, cluster: int, species: Any) -> Any:
    """Forces, and a bound on each particle's rate of pair reactions."""
    count = find_neighbours(s, thread, box_of(s, cluster), np.float32(s.contact))
    neighbours, rows = neighbour_list(s, thread), offset(s.pair_rows, thread * s.vacant * s.rows * WIDTH)
    spread_rows(
        s, s.pair_table32, species, rows, s.rows - (RADIUS_SQUARED if s.count_partners else FIRST_TERM)
    )
    if s.layers != 1 or s.layer_form[0] != forms.SPRING or s.wide:
        fx, fy, fz, rates = _general_loop(s, cluster, neighbours, count, rows)
    elif s.count_partners:
        fx, fy, fz, rates = _spring_loop(s, cluster, neighbours, count, rows, np.bool_(True))
    else:
        fx, fy, fz, rates = _spring_loop(s, cluster, neighbours, count, rows, np.bool_(False))
    if not s.count_partners:
        return fx, fy, fz, by_species(s, s.partner_rate, species) * count
    return fx, fy, fz, rates


@kernel
def survey_cluster(s: State, thread: int, cluster: int, after_move: bool) -> None:
    """Set a cluster's forces and hazards."""
    first = cluster * WIDTH
    if is_empty(s, cluster):
        store(s.hazard, first, singles(0.0))
        s.hazard_sum[cluster] = 0.0
        return
    species, sigma = load(s.species, first), load(s.sigma, first)
    fx = fy = fz = rates = singles(0.0)
    if s.contact and not s.apart:
        fx, fy, fz, rates = _pair_forces(s, thread, cluster, species)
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
