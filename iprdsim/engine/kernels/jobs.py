"""Passes over all clusters, shared among threads.

A job is cut into pieces, which threads claim one by one. Each starts on its own stretch, whose particles
are still in its cache, and then helps with the others' from the far end. Nobody waits for a thread that
holds no piece, so a helper that the system has put to sleep costs nothing.
"""

from numba import int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.memory import atomic_add, atomic_read, atomic_replace, yield_cpu
from iprdsim.engine.kernels.forces import survey_clusters
from iprdsim.engine.kernels.motion import move_cluster
from iprdsim.engine.kernels.sorting import is_empty
from iprdsim.engine.kernels.tree import fit_node
from iprdsim.engine.state import CLAIMS, DISMISSED, DONE, JOBS, LINE, PIECES_PER_THREAD, WIDTH, State

MOVE, SURVEY_MOVED, SURVEY, SURVEY_STALE = range(4)

SPINS = 20_000


@kernel
def _work_on(s: State, thread: int, first: int, last: int) -> None:
    """Do the job on a range of clusters, or of the list of stale ones."""
    if s.job != MOVE:
        survey_clusters(s, thread, first, last, s.job == SURVEY_STALE, s.job == SURVEY_MOVED)
        return
    for cluster in range(first, last):
        if not is_empty(s, cluster):
            move_cluster(s, cluster)
        if cluster & 15 == 15 and s.levels > 1:
            fit_node(s, int64(1), cluster >> 4)


@inline
def _job_length(s: State) -> int:
    return s.stale_count if s.job == SURVEY_STALE else s.groups * WIDTH


@inline
def _take_pieces(s: State, thread: int, number: int) -> None:
    """The job cannot end while this thread holds unreported pieces, so its fields stay valid."""
    pieces, own, taken = PIECES_PER_THREAD * s.threads, PIECES_PER_THREAD * thread, 0
    for n in range(pieces):
        piece = own + n if n < PIECES_PER_THREAD else (own + PIECES_PER_THREAD - 1 - n + pieces) % pieces
        claim = CLAIMS + LINE * piece
        if atomic_read(s.control, claim) < number and atomic_replace(s.control, claim, number - 1, number):
            length, taken = _job_length(s), taken + 1
            blocks = -(-length // WIDTH)
            first, last = piece * blocks // pieces * WIDTH, (piece + 1) * blocks // pieces * WIDTH
            _work_on(s, thread, min(first, length), min(last, length))
    atomic_add(s.control, DONE, taken)


@inline
def _idle(spins: int) -> int:
    if spins > SPINS:
        yield_cpu()
    return spins + 1


@kernel
def run_job(s: State, job: int) -> None:
    s.job, main = job, int64(0)
    if s.threads == 1 or _job_length(s) <= 2 * WIDTH:
        _work_on(s, main, main, _job_length(s))
        return
    number, spins = atomic_add(s.control, JOBS, 1) + 1, int64(0)
    _take_pieces(s, main, number)
    while atomic_read(s.control, DONE) < number * PIECES_PER_THREAD * s.threads:
        spins = _idle(spins)


@inline
def help_out(s: State, thread: int) -> None:
    """A helper thread's whole life."""
    seen = spins = int64(0)
    while not atomic_read(s.control, DISMISSED):
        number = atomic_read(s.control, JOBS)
        if number > seen:
            _take_pieces(s, thread, number)
            seen, spins = number, 0
        spins = _idle(spins)
