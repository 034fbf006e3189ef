"""Add and remove particles, touching only their neighbourhood."""

from typing import Any

from numba import float32, float64, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import bits
from iprdsim.engine.jit.memory import first_bit
from iprdsim.engine.kernels.hazards import RATE_MARGIN, set_hazard
from iprdsim.engine.kernels.interactions import distance_to, pair_entry
from iprdsim.engine.kernels.randomness import normal
from iprdsim.engine.kernels.slots import at, cluster_species, position_of
from iprdsim.engine.kernels.tree import box_round, find_neighbours, fit_ancestors
from iprdsim.engine.state import PAIR_RATE, RADIUS_SQUARED, WIDTH, State


@kernel
def look_around(s: State, species: int, point: Any) -> int:
    """List all that a particle at `point` could push or react with; `neighbour` reads the list."""
    reach = s.contact + s.bulk_of[species]
    return find_neighbours(s, int64(0), box_round(point), float32(reach)) if reach > 0 else 0


@inline
def neighbour(s: State, n: int) -> int:
    return int64(s.neighbour_lists[n])


@inline
def pair_rate(s: State, entry: Any, r2: float) -> float:
    """The bound on the rate at which the first of a pair starts reactions with the second."""
    return entry[PAIR_RATE * s.stride] * RATE_MARGIN if r2 < entry[RADIUS_SQUARED * s.stride] else 0.0


@inline
def _outdate(s: State, slot: int) -> None:
    cluster = slot >> 4
    if not s.is_stale[cluster]:
        s.is_stale[cluster], s.stale[s.stale_count] = 1, cluster
        s.stale_count += 1


@kernel
def remove_particle(s: State, slot: int) -> None:
    """The neighbours' hazards stay: they are still upper bounds."""
    for n in range(look_around(s, int64(s.species[slot]), position_of(s, slot))):
        _outdate(s, neighbour(s, n))
    s.counts[s.species[slot]] -= 1
    s.particles -= 1
    s.species[slot] = s.vacant
    set_hazard(s, slot, 0.0)
    fit_ancestors(s, slot >> 4)  # boxes must follow from a snapshot, since they can change the order of sums


@inline
def _vacancy_in(s: State, cluster: int) -> int:
    vacancies = bits(cluster_species(s, cluster) == s.vacant)
    return cluster * WIDTH + first_bit(vacancies) if vacancies else -1


@inline
def _vacancy_near(s: State, home: int) -> int:
    """In the home cluster, else in its group, starting with the spare cluster, else in a later group."""
    slot, group = _vacancy_in(s, home), home >> 4
    while slot < 0:
        for cluster in range(group * WIDTH + WIDTH - 1, group * WIDTH - 1, -1):
            slot = _vacancy_in(s, cluster)
            if slot >= 0:
                return slot
        group, s.sort_at = (group + 1) % s.groups, s.step
    return slot


@kernel
def add_particle(s: State, species: int, point: Any, image: Any, home: int) -> int:
    """Give a new particle a slot in or near the cluster `home`, and return its id. A vacancy must exist."""
    slot, hazard = _vacancy_near(s, home), float64(s.solo_rate[species])
    for n in range(look_around(s, species, point)):
        other = neighbour(s, n)
        kind, r2 = int64(s.species[other]), distance_to(s, point, other) ** 2
        _outdate(s, other)
        hazard += pair_rate(s, pair_entry(s, species, kind), r2)
        gained = pair_rate(s, pair_entry(s, kind, species), r2)
        if gained:
            set_hazard(s, other, s.hazard[other] + gained)
    for axis in range(3):
        index = at(slot) + axis * WIDTH
        s.position[index], s.image[index] = point[axis], image[axis]
        if s.remembers_noise:
            s.noise[index] = normal(s)
    s.species[slot], s.identity[slot] = species, s.next_identity
    s.counts[species] += 1
    s.particles += 1
    s.next_identity += 1
    fit_ancestors(s, slot >> 4)
    set_hazard(s, slot, hazard)
    _outdate(s, slot)
    return s.identity[slot]
