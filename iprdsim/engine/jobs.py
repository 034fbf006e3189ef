"""Passes over all groups, shared among threads.

The main thread publishes a job as a run of tickets, and every thread takes tickets until none is left.
Nobody waits for a thread that holds none, so a helper that the system has put to sleep costs nothing.
"""

import numpy as np

from iprdsim.engine.forces import survey_cluster
from iprdsim.engine.jit import inline, kernel
from iprdsim.engine.lanes import WIDTH
from iprdsim.engine.memory import atomic_add, atomic_read, atomic_replace, yield_cpu
from iprdsim.engine.motion import move_cluster
from iprdsim.engine.sorting import is_empty
from iprdsim.engine.state import State
from iprdsim.engine.tree import fit_node

MOVE, SURVEY_MOVED, SURVEY, SURVEY_STALE = range(4)

# Counters in State.control, a cache line apart.
ISSUED, TAKEN, DONE, DISMISSED = range(0, 32, 8)
TICKETS_PER_THREAD = 16
SPINS = 2000


@kernel
def _work_on(s: State, thread: int, first: int, last: int) -> None:
    """Do the job on a range of clusters, or of the list of stale ones."""
    for n in range(first, last):
        if s.job != MOVE:
            survey_cluster(
                s, thread, np.int64(s.stale[n]) if s.job == SURVEY_STALE else n, s.job == SURVEY_MOVED
            )
            continue
        if not is_empty(s, n):
            move_cluster(s, n)
        if n & 15 == 15 and s.levels > 1:
            fit_node(s, np.int64(1), n >> 4)


@inline
def _job_length(s: State) -> int:
    return s.stale_count if s.job == SURVEY_STALE else s.groups * WIDTH


@inline
def _take_tickets(s: State, thread: int) -> None:
    while True:
        ticket = atomic_read(s.control, TAKEN)
        if ticket >= atomic_read(s.control, ISSUED):
            return
        if atomic_replace(s.control, TAKEN, ticket, ticket + 1):
            first = (ticket - s.job_first) * s.job_size
            _work_on(s, thread, first, min(first + s.job_size, _job_length(s)))
            atomic_add(s.control, DONE, 1)


@inline
def _idle(spins: int) -> int:
    if spins > SPINS:
        yield_cpu()
    return spins + 1


@kernel
def run_job(s: State, job: int) -> None:
    s.job, main = job, np.int64(0)
    if s.threads == 1 or _job_length(s) <= WIDTH:
        _work_on(s, main, main, _job_length(s))
        return
    s.job_size = -(-_job_length(s) // (WIDTH * TICKETS_PER_THREAD * s.threads)) * WIDTH
    s.job_first = atomic_read(s.control, ISSUED)
    atomic_add(s.control, ISSUED, -(-_job_length(s) // s.job_size))
    _take_tickets(s, main)
    spins = main
    while atomic_read(s.control, DONE) < atomic_read(s.control, ISSUED):
        spins = _idle(spins)


@inline
def help_out(s: State, thread: int) -> None:
    """A helper thread's whole life."""
    spins = np.int64(0)
    while not atomic_read(s.control, DISMISSED):
        if atomic_read(s.control, TAKEN) < atomic_read(s.control, ISSUED):
            _take_tickets(s, thread)
            spins = 0
        spins = _idle(spins)
