"""Decide how many steps all particles can take as one."""

import numpy as np
from numba import float32, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import doubles, lane_numbers, where
from iprdsim.engine.jit.memory import load, offset, store
from iprdsim.engine.jit.shuffles import lowest
from iprdsim.engine.kernels.hazards import solo_hazard
from iprdsim.engine.kernels.interactions import field_clearance, pair_entry, separation, squared
from iprdsim.engine.kernels.motion import LEAP_MARGIN, leap_length
from iprdsim.engine.kernels.slots import by_species, cluster_positions, cluster_species, is_empty, position_of
from iprdsim.engine.kernels.tree import box_of, find_neighbours
from iprdsim.engine.state import GROUP, REACH, WIDTH, State

SHORTEST_LEAP = 4  # below this, measuring the clearance costs more than it saves
LONGEST_PAUSE = 1024


@inline
def _cluster_gap(s: State, cluster: int, horizon: float) -> float:
    """Over the pairs of a cluster's particles with those in later slots."""
    count = find_neighbours(s, int64(0), box_of(s, cluster), float32(s.contact + horizon))
    for partner in range(s.vacant):
        reaches = offset(pair_entry(s, int64(0), partner), REACH * s.stride)
        store(s.lane_reaches, partner * WIDTH, by_species(s, reaches, cluster_species(s, cluster)))
    own, gap = cluster_positions(s, cluster), doubles(horizon)
    for n in range(count - 1, -1, -1):
        slot = int64(s.neighbour_lists[n])
        if slot <= cluster * WIDTH:
            break
        r = np.sqrt(squared(separation(s, own, position_of(s, slot))))
        beyond = r - load(s.lane_reaches, s.species[slot] * WIDTH)
        gap = np.minimum(gap, where(lane_numbers() + cluster * WIDTH < slot, beyond, horizon))
    return lowest(gap)


@kernel
def least_gap(s: State, horizon: float) -> float:
    """How far the nearest pair is from its range, up to `horizon`; or some gap that is not above zero."""
    gap = horizon
    for cluster in range(s.groups * WIDTH):
        if gap > 0 and not is_empty(s, cluster):
            gap = min(gap, _cluster_gap(s, cluster, horizon))
    return gap


@inline
def _clearance(s: State) -> float:
    """The least distance to a force, a reaction or a state edge, in σ."""
    clearance = np.inf
    for slot in range(s.groups * GROUP if s.field_count else 0):
        clearance = min(clearance, field_clearance(s, slot))
    if s.contact and clearance > LEAP_MARGIN:
        horizon = 0.5 * (s.edge[0] * s.edge[1] * s.edge[2] / s.particles) ** (1 / 3)
        clearance = min(clearance, least_gap(s, horizon) / s.pair_sigma)
    return clearance


@inline
def plan_leap(s: State) -> None:
    """Each time that a leap turns out impossible, the wait before the next look doubles."""
    s.leap, s.apart = 1, 0
    if s.leaps and s.step >= s.leap_at:
        clearance = _clearance(s)
        if clearance >= LEAP_MARGIN * SHORTEST_LEAP**0.5:
            s.leap, s.apart, s.leap_pause = leap_length(s, clearance, solo_hazard(s)), 1, 0
        else:
            s.leap_pause = min(2 * s.leap_pause + 1, LONGEST_PAUSE)
            s.leap_at = s.step + s.leap_pause
