"""Forces on particles that another thread may be working on.

A particle's force is the sum of its pairs in the order of the groups that list them, and a group lists
only pairs with itself and with earlier groups. So a thread adds at once what falls in the unbroken run of
groups that it has done, and posts the rest. Delivered afterwards, piece by piece, the mail comes in the
very order in which a single thread would have added it.
"""

from typing import Any

from numba import int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import both, lane_numbers
from iprdsim.engine.jit.memory import load, load4, offset, store
from iprdsim.engine.kernels.forces import add_reaction
from iprdsim.engine.kernels.pairs import batch_of
from iprdsim.engine.kernels.slots import append
from iprdsim.engine.state import GROUP, LINE, PAIR_ROOM, PIECES_PER_THREAD, QUAD, WIDTH, State


@kernel
def post(s: State, thread: int, other: Any, count: int, quads: Any, first_place: int) -> None:
    """Post the second particle's share of each pair below `first_place`, and point the pair at a dump."""
    chosen, number = batch_of(s, thread)[0], int64(0)
    for n in range(0, count, WIDTH):
        pairs = lane_numbers() + n
        number = append(s, chosen, number, both(load(other, n) < first_place, pairs < count), pairs)
    if s.mail_counts[LINE * thread] + number > s.mail_capacity:
        s.mail_overflowed, s.mail_counts[LINE * thread] = 1, 0
    start, dump = mail_position(s, thread), (s.groups * GROUP + WIDTH * thread) * QUAD
    for n in range(number):
        pair = chosen[n]
        store(s.mail, QUAD * (start + n), load4(quads, QUAD * pair))
        s.mail_addresses[start + n], other[pair] = other[pair], dump + QUAD * (n & 15)
    s.mail_counts[LINE * thread] += number


@inline
def mail_position(s: State, thread: int) -> int:
    return thread * s.mail_capacity + s.mail_counts[LINE * thread]


@inline
def _deliver_span(s: State, thread: int, start: int, end: int, first_group: int, last_group: int) -> None:
    """Add what a stretch of the mail holds for a range of groups."""
    low, high, chosen = first_group * GROUP * QUAD, last_group * GROUP * QUAD, batch_of(s, thread)[0]
    for first in range(start, end, PAIR_ROOM - WIDTH):
        addresses, letters = offset(s.mail_addresses, first), offset(s.mail, QUAD * first)
        length, count = min(end - first, PAIR_ROOM - WIDTH), int64(0)
        for n in range(0, length, WIDTH):
            to, numbers = load(addresses, n), lane_numbers() + n
            count = append(s, chosen, count, both(both(to >= low, to < high), numbers < length), numbers)
        for n in range(count):
            add_reaction(s.force, addresses[chosen[n]], load4(letters, QUAD * chosen[n]))


@kernel
def deliver(s: State, thread: int, share: int) -> None:
    """Each thread's share of the groups must look through all the mail, so there are no finer pieces."""
    first, last = share * s.groups // s.threads, (share + 1) * s.groups // s.threads
    for piece in range(PIECES_PER_THREAD * s.threads):
        _deliver_span(s, thread, s.mail_spans[2 * piece], s.mail_spans[2 * piece + 1], first, last)
