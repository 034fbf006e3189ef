"""Set each particle's force, and the bound on its reaction rate."""

from typing import Any

from numba import boolean, float32, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import bits, doubles, singles
from iprdsim.engine.jit.memory import load, load4, store
from iprdsim.engine.jit.shuffles import total
from iprdsim.engine.kernels.forces import add_action, add_reaction, pair_forces
from iprdsim.engine.kernels.hazards import RATE_MARGIN
from iprdsim.engine.kernels.interactions import fields_on_cluster, squared
from iprdsim.engine.kernels.mail import post
from iprdsim.engine.kernels.motion import drift, if_mobile, noise_shift
from iprdsim.engine.kernels.pairs import list_after_own, list_pairs, shuffled_batch
from iprdsim.engine.kernels.shortlist import near_in_shortlist, prefetch_share, shortlist_for
from iprdsim.engine.kernels.slots import (
    by_species,
    cluster_species,
    is_empty,
    load_quads,
    store_four,
    store_quads,
)
from iprdsim.engine.kernels.tree import box_of, find_neighbours
from iprdsim.engine.state import CACHED_GROUPS, FULL_BATCH, GROUP, NEIGHBOURS_AT_ONCE, QUAD, WIDTH, State

ALL_LANES = (1 << WIDTH) - 1


@kernel
def _apply_batch(s: State, thread: int, count: int, once: bool, mail_before: int) -> None:
    """A pair that was listed `once` acts on both of its particles; by mail in groups below `mail_before`."""
    own, other, count = shuffled_batch(s, thread, count)
    quads = pair_forces(s, thread, own, other, count)
    if not once:
        for n in range(count):
            add_action(s.force, own[n], load4(quads, QUAD * n))
        return
    if mail_before:
        post(s, thread, other, count, quads, mail_before * GROUP * QUAD)
    force = s.force
    for first in range(0, count, 4):
        for quarter in range(4):
            quad = load4(quads, QUAD * (first + quarter))
            add_action(force, own[first + quarter], quad)
            add_reaction(force, other[first + quarter], quad)


@inline
def _queue_pairs(
    s: State, thread: int, count: int, cluster: int, length: int, once: bool, mail_before: int
) -> int:
    """Add a cluster's pairs with its `length` listed neighbours to the batch; apply that when it is full."""
    for first in range(0, length, NEIGHBOURS_AT_ONCE):
        count = list_pairs(s, thread, count, cluster, first, length, once)
        if count >= FULL_BATCH:
            _apply_batch(s, thread, count, once, mail_before)
            count = int64(0)
    return count


@inline
def _start_from_fields(s: State, cluster: int) -> None:
    zero = singles(0.0)
    if s.field_count and not is_empty(s, cluster):
        _, x, y, z = fields_on_cluster(s, cluster)
        store_quads(s.force, cluster, (singles(x), singles(y), singles(z), zero))
    else:
        store_four(s.force, QUAD * WIDTH * cluster, (zero, zero, zero, zero))


@inline
def _sum_pairs(s: State, thread: int, shortlist: Any, upcoming: Any, mail_before: int) -> None:
    rows, start, end = shortlist
    once, count = boolean(True), int64(0)
    for entry in range(start, end):
        if s.groups > CACHED_GROUPS:
            prefetch_share(s, upcoming, entry - start, mail_before)
        cluster, near = int64(rows[entry]), near_in_shortlist(s, thread, rows, entry)
        length = list_after_own(s, thread, cluster, near)
        count = _queue_pairs(s, thread, count, cluster, length, once, mail_before)
    if count:
        _apply_batch(s, thread, count, once, mail_before)


@kernel
def sum_forces(s: State, thread: int, first: int, last: int, mail_before: int) -> None:
    """For a range of groups. Each pair is worked out once, by its later particle.

    This thread has done all from `mail_before` on by itself. No batch spans two groups.
    """
    if first == last:
        return
    upcoming = shortlist_for(s, thread, first)
    for group in range(first, last):
        shortlist = upcoming
        if group + 1 < last:
            upcoming = shortlist_for(s, thread, group + 1)
        for cluster in range(group * WIDTH, (group + 1) * WIDTH):
            _start_from_fields(s, cluster)
        _sum_pairs(s, thread, shortlist, upcoming, mail_before)


@inline
def _finish(s: State, cluster: int) -> None:
    """Once a cluster's forces are whole: its noise, the check of its drift, and its hazards."""
    species, (x, y, z, rates) = cluster_species(s, cluster), load_quads(s.force, cluster)
    sigma = by_species(s, s.sigma_of, species)
    force = if_mobile(sigma, (x, y, z))
    if s.just_moved and s.remembers_noise:
        for axis in range(3):
            index = (3 * cluster + axis) * WIDTH
            store(s.noise, index, load(s.noise, index) + noise_shift(sigma, force[axis]))
    push = drift(sigma, force[0]), drift(sigma, force[1]), drift(sigma, force[2])
    if bits(squared(push) <= by_species(s, s.drift_limit, species)) != ALL_LANES:
        s.suspect = 1
    if s.channel_count:
        hazard = (
            by_species(s, s.solo_rate, species) + rates * by_species(s, s.starts_pairs, species) * RATE_MARGIN
        )
        store(s.hazard, cluster * WIDTH, hazard)
        s.hazard_sum[cluster] = total(doubles(hazard))


@kernel
def finish_clusters(s: State, first: int, last: int) -> None:
    for cluster in range(first, last):
        if is_empty(s, cluster):
            store(s.hazard, cluster * WIDTH, singles(0.0))
            s.hazard_sum[cluster] = 0.0
        else:
            _finish(s, cluster)


@kernel
def refresh_cluster(s: State, thread: int, cluster: int) -> None:
    """Survey one cluster anew, and leave all others as they are."""
    _start_from_fields(s, cluster)
    if box_of(s, cluster)[3] >= 0:
        zero, once = int64(0), boolean(False)
        length = find_neighbours(s, thread, box_of(s, cluster), float32(s.contact))
        count = _queue_pairs(s, thread, zero, cluster, length, once, zero)
        if count:
            _apply_batch(s, thread, count, once, zero)
    finish_clusters(s, cluster, cluster + 1)
