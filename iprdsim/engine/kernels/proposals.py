"""One proposed reaction: place its products, accept or reject it, and carry it out."""

import math
from typing import Any

import numpy as np
from numba import int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.memory import offset
from iprdsim.engine.kernels.interactions import (
    distance_to,
    fields_on_particle,
    pair_entry,
    pair_terms,
    separation,
    squared,
)
from iprdsim.engine.kernels.population import add_particle, look_around, neighbour, remove_particle
from iprdsim.engine.kernels.randomness import uniform
from iprdsim.engine.kernels.slots import at, position_of
from iprdsim.engine.kernels.tally import EVENTS, PROPOSALS, section, settle_tally, track_state
from iprdsim.engine.kernels.tree import box_round, nearest_cluster
from iprdsim.engine.state import EVENT_NUMBERS, EVENT_PLACES, WIDTH, State
from iprdsim.model.geometry import minimum_image


@inline
def _shifted(point: Any, vector: Any, factor: float) -> Any:
    return point[0] + factor * vector[0], point[1] + factor * vector[1], point[2] + factor * vector[2]


@inline
def _pair_energy(s: State, first: int, second: int, r: float) -> float:
    return pair_terms(s, pair_entry(s, first, second), r)[0]


@inline
def _draw_distance(s: State, channel: int) -> float:
    """From r² exp(−U/kT) on [0, R], by rejection under the channel's envelope; without one, from r²."""
    start, end = s.envelope_start[channel], s.envelope_start[channel + 1]
    if start == end:
        return s.channel_radius[channel] * uniform(s) ** (1 / 3)
    while True:
        low, high, share = start, end - 1, uniform(s)
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if s.envelope[4 * middle] < share else (low, middle)
        inner, outer, height = s.envelope[4 * low + 1], s.envelope[4 * low + 2], s.envelope[4 * low + 3]
        r = (inner**3 + uniform(s) * (outer**3 - inner**3)) ** (1 / 3)
        energy = _pair_energy(s, s.channel_species[4 * channel + 2], s.channel_species[4 * channel + 3], r)
        if uniform(s) * height < math.exp(-energy):
            return r


@kernel
def _draw_separation(s: State, channel: int) -> Any:
    r, height, angle = _draw_distance(s, channel), 2 * uniform(s) - 1, 2 * math.pi * uniform(s)
    ring = r * math.sqrt(1 - height * height)
    return ring * math.cos(angle), ring * math.sin(angle), r * height


@inline
def _product_positions(s: State, channel: int, first: int, second: int) -> Any:
    weight, splits = s.channel_weight[channel], s.channel_species[4 * channel + 3] >= 0
    if first < 0:
        point = (uniform(s) - 0.5) * s.edge[0], (uniform(s) - 0.5) * s.edge[1], (uniform(s) - 0.5) * s.edge[2]
        return point, point
    point = position_of(s, first)
    if second >= 0:
        other = position_of(s, second)
        return (point if splits else _shifted(point, separation(s, point, other), weight)), other
    if splits:
        apart = _draw_separation(s, channel)
        return _shifted(point, apart, -weight), _shifted(point, apart, 1 - weight)
    return point, point


@inline
def _behind_wall(s: State, point: Any) -> bool:
    behind = False
    for axis in range(3):
        behind |= s.period[axis] == 0 and abs(point[axis]) > s.edge[axis] / 2
    return behind


@kernel
def _energy_among_others(s: State, species: int, point: Any, first: int, second: int) -> float:
    """A particle's energy in the fields and with everything but the slots `first` and `second`."""
    energy = fields_on_particle(s, species, point)[0]
    for n in range(look_around(s, species, point) if s.layers else 0):
        other = neighbour(s, n)
        if other != first and other != second:
            energy += _pair_energy(s, species, int64(s.species[other]), distance_to(s, point, other))
    return energy


@inline
def _energy_change(s: State, channel: int, slots: Any, points: Any) -> float:
    """ΔE [kT]. The energy within the pair counts only in an exchange: elsewhere the proposal has it."""
    species, change = offset(s.channel_species, 4 * channel), 0.0
    for n in range(2):
        if not s.channel_keeps[2 * channel + n]:
            if species[n] >= 0:
                change -= _energy_among_others(s, species[n], position_of(s, slots[n]), slots[0], slots[1])
            if species[2 + n] >= 0:
                change += _energy_among_others(s, species[2 + n], points[n], slots[0], slots[1])
    if species[1] >= 0 and species[3] >= 0:
        r = np.sqrt(squared(separation(s, points[0], points[1])))
        change += _pair_energy(s, species[2], species[3], r) - _pair_energy(s, species[0], species[1], r)
    return change


@inline
def _image_of(s: State, slot: int) -> Any:
    first, known = at(max(slot, 0)), slot >= 0
    return s.image[first] * known, s.image[first + WIDTH] * known, s.image[first + 2 * WIDTH] * known


@kernel
def _carry_out(s: State, channel: int, slots: Any, points: Any) -> None:
    """Replace the reactants by the products, and log the event at the single particle or else the first."""
    species = offset(s.channel_species, 4 * channel)
    record, place = (
        offset(s.event_numbers, EVENT_NUMBERS * s.event_count),
        offset(s.event_places, EVENT_PLACES * s.event_count),
    )
    site = position_of(s, slots[0]) if slots[0] >= 0 and (species[2] < 0 or species[3] >= 0) else points[0]
    record[0], record[1], place[0] = s.step, channel, s.phase
    parents = slots[0], slots[1] if slots[1] >= 0 else slots[0]
    images = _image_of(s, parents[0]), _image_of(s, parents[1])
    settle_tally(s)
    for n in range(2):
        record[2 + n] = record[4 + n] = s.identity[slots[n]] if slots[n] >= 0 else -1
        if slots[n] >= 0 and not s.channel_keeps[2 * channel + n]:
            remove_particle(s, slots[n])
    for n in range(2):
        if species[2 + n] < 0:
            record[4 + n] = -1
        elif not s.channel_keeps[2 * channel + n]:
            home = parents[n] >> 4 if parents[n] >= 0 else nearest_cluster(s, box_round(points[n]))
            record[4 + n] = add_particle(s, species[2 + n], points[n], images[n], home)
    for axis in range(3):
        place[1 + axis] = minimum_image(site[axis], s.period[axis], s.per_period[axis])
    s.event_count += s.logs_events
    s.changed, s.apart = 1, 0
    section(s, s.tally, EVENTS)[channel] += 1
    track_state(s)


@kernel
def propose(s: State, channel: int, first: int, second: int) -> None:
    """Try a channel on the reactants in two slots, -1 for none. Accepted with min(1, odds·exp(−ΔE/kT))."""
    section(s, s.tally, PROPOSALS)[channel] += 1
    points = _product_positions(s, channel, first, second)
    if s.walls and (_behind_wall(s, points[0]) or _behind_wall(s, points[1])):
        return
    log_odds = s.channel_log_odds[channel]
    if math.isnan(log_odds) or uniform(s) < math.exp(
        log_odds - _energy_change(s, channel, (first, second), points)
    ):
        _carry_out(s, channel, (first, second), points)
