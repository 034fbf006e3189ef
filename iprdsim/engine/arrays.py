"""Size the arrays of the `State`, and move particles in and out of them. Kernels check no bounds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iprdsim.engine.state import (
    CLAIMS,
    GROUP,
    LINE,
    MASK_ROOM,
    NORMAL_BLOCK,
    PAIR_ROOM,
    PIECES_PER_THREAD,
    QUAD,
    SHORTLIST_ROWS,
    UNIFORM_BLOCK,
    WIDTH,
    State,
)

Arrays = dict[str, NDArray[Any]]

MOST_GROUPS = 2**31 // (QUAD * GROUP) - 1024  # a word holds the offset of every quad, dumps included

BASE_MAIL, MAIL_PER_SLOT = 2_000_000, 1  # pairs, of 20 bytes each

# Numbers per slot.
_PER_SLOT = {"position": 3, "image": 3, "species": 1, "identity": 1, "force": QUAD, "noise": 3, "hazard": 1}
_PER_SLOT |= {"fine": QUAD, "coarse_xy": 1, "coarse_zr": 1}
_SCRATCH_PER_SLOT = {"entries": 4, "staging": 3}

_PER_THREAD = {
    "pair_masks": MASK_ROOM,
    "pair_lists": 4 * PAIR_ROOM,
    "pair_quads": QUAD * PAIR_ROOM,
    "group_noise": 6 * GROUP,
    "mail_counts": LINE,
    "mail_spans": 2 * PIECES_PER_THREAD,
}
_PER_THREAD_AND_CLUSTER = {"node_lists": 2, "shortlists": 2 * SHORTLIST_ROWS, "neighbour_lists": WIDTH}


def reserve_scratch(s: State, threads: int) -> None:
    """All that does not grow with the particles."""
    s.most_threads, s.threads, s.waves = threads, 1, 1
    s.allocate({name: size * threads for name, size in _PER_THREAD.items()})
    s.allocate(
        {"uniforms": UNIFORM_BLOCK, "normals": NORMAL_BLOCK, "level_start": 16, "few_force": 4 * WIDTH}
    )
    s.allocate({"control": CLAIMS + LINE * PIECES_PER_THREAD * threads, "lane_reaches": s.vacant * WIDTH})
    s.set_bits = [([n for n in range(8) if byte >> n & 1] + [0] * 8)[:8] for byte in range(256)]


def share_mail(s: State) -> None:
    """Divide the room for mail among the threads that are in use."""
    s.mail_capacity = (len(s.mail_addresses) - WIDTH) // s.threads


def _reserve_mail(s: State) -> None:
    """Untouched room costs nothing. Each thread's must hold a whole batch."""
    total = max(BASE_MAIL + MAIL_PER_SLOT * s.group_capacity * GROUP, s.most_threads * PAIR_ROOM)
    total *= s.most_threads > 1
    s.allocate({"mail": QUAD * total, "mail_addresses": total + WIDTH})


def grow(s: State, beyond: int) -> None:
    """Make room for half as many groups again as `beyond`, keeping all that is there."""
    if beyond >= MOST_GROUPS:
        raise MemoryError("too many particles")
    groups = min(beyond * 3 // 2 + 1, MOST_GROUPS)
    nodes = 18 * groups + 16 * WIDTH
    kept = {name: size * groups * GROUP for name, size in _PER_SLOT.items()}
    kept |= {"boxes": 6 * nodes, "hazard_sum": nodes, "stale": groups * WIDTH, "is_stale": groups * WIDTH}
    kept["force"] += s.most_threads * WIDTH * QUAD
    scratch = {name: size * groups * GROUP for name, size in _SCRATCH_PER_SLOT.items()}
    old = {name: getattr(s, name) for name in kept if s.group_capacity}
    s.allocate(kept | scratch | {"first_entry": groups, "group_sums": 2 * groups})
    for name, values in old.items():
        getattr(s, name)[: len(values)] = values
    for name, size in _PER_THREAD_AND_CLUSTER.items():
        s.allocate({name: size * s.most_threads * (groups + 1) * WIDTH})
    s.group_capacity = groups
    _reserve_mail(s)


def _indexed(s: State, name: str, slots: NDArray[Any]) -> tuple[NDArray[Any], Any]:
    """A view of a field, and the index that picks a number or a vector for each of the slots."""
    array = getattr(s, name)
    if _PER_SLOT[name] == 3:
        return array.reshape(-1, 3, WIDTH), (slots >> 4, slice(None), slots & 15)
    return array if _PER_SLOT[name] == 1 else array.reshape(-1, QUAD)[:, :3], slots


def fill(s: State, slots: NDArray[Any], particles: Mapping[str, Any]) -> None:
    """Set up `s.groups` groups, with those of the particles' fields that are given."""
    grow(s, s.groups)
    s.species[: s.groups * GROUP] = s.vacant
    for name in _PER_SLOT.keys() & particles.keys():
        array, index = _indexed(s, name, slots)
        array[index] = particles[name][()]
    s.particles, s.counts = len(slots), np.bincount(s.species[slots], minlength=s.vacant)


def occupied_slots(s: State) -> NDArray[np.int32]:
    return np.flatnonzero(s.species[: s.groups * GROUP] != s.vacant).astype(np.int32)


def per_particle(s: State, name: str, slots: NDArray[Any]) -> NDArray[Any]:
    array, index = _indexed(s, name, slots)
    return array[index]
