"""Passes over all clusters, shared among threads.

A job is cut into pieces, which threads claim one by one. Each starts on its own stretch, whose particles
are still in its cache, and then helps with the others' from the far end. Nobody waits for a thread that
holds no piece, so a helper that the system has put to sleep costs nothing.
"""

from numba import int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.memory import atomic_add, atomic_read, atomic_replace, yield_cpu
from iprdsim.engine.kernels.mail import deliver, mail_position
from iprdsim.engine.kernels.motion import move_group
from iprdsim.engine.kernels.survey import finish_clusters, refresh_cluster, sum_forces
from iprdsim.engine.state import CLAIMS, DISMISSED, DONE, JOBS, LINE, PIECES_PER_THREAD, WIDTH, State

MOVE, SUM_FORCES, FINISH, REFRESH = range(4)

SPINS = 20_000


@inline
def _job_length(s: State) -> int:
    """In groups, or in stale clusters."""
    return s.stale_count if s.job == REFRESH else s.groups


@kernel
def _work_on(s: State, thread: int, first: int, last: int) -> None:
    if s.job == SUM_FORCES:
        sum_forces(s, thread, first, last)
    elif s.job == FINISH:
        finish_clusters(s, first * WIDTH, last * WIDTH)
    else:
        for n in range(first, last):
            if s.job == MOVE:
                move_group(s, thread, n)
            else:
                refresh_cluster(s, thread, int64(s.stale[n]))


@inline
def _work_on_piece(s: State, thread: int, piece: int) -> None:
    """Whoever finishes groups must read all the mail, so there a stretch's first piece stands for it all."""
    pieces, size = PIECES_PER_THREAD * s.threads, PIECES_PER_THREAD if s.job == FINISH else 1
    if piece % size:
        return
    first, last = piece * _job_length(s) // pieces, (piece + size) * _job_length(s) // pieces
    if s.job == FINISH:
        for sender in range(piece, pieces):
            deliver(s, thread, s.mail_spans[2 * sender], s.mail_spans[2 * sender + 1], first, last)
    start = mail_position(s, thread)
    _work_on(s, thread, first, last)
    if s.job == SUM_FORCES:
        s.mail_spans[2 * piece], s.mail_spans[2 * piece + 1] = start, mail_position(s, thread)


@inline
def _take_pieces(s: State, thread: int, number: int) -> None:
    """The job cannot end while this thread holds unreported pieces, so its fields stay valid."""
    pieces, own, taken = PIECES_PER_THREAD * s.threads, PIECES_PER_THREAD * thread, 0
    for n in range(pieces):
        piece = own + n if n < PIECES_PER_THREAD else (own + PIECES_PER_THREAD - 1 - n + pieces) % pieces
        claim = CLAIMS + LINE * piece
        if atomic_read(s.control, claim) < number and atomic_replace(s.control, claim, number - 1, number):
            _work_on_piece(s, thread, piece)
            taken += 1
    atomic_add(s.control, DONE, taken)


@inline
def _idle(spins: int) -> int:
    if spins > SPINS:
        yield_cpu()
    return spins + 1


@kernel
def run_job(s: State, job: int, alone: bool) -> None:
    s.job, main = job, int64(0)
    if alone or s.threads == 1:
        _work_on(s, main, main, _job_length(s))
        return
    number, spins = atomic_add(s.control, JOBS, 1) + 1, int64(0)
    _take_pieces(s, main, number)
    while atomic_read(s.control, DONE) < number * PIECES_PER_THREAD * s.threads:
        spins = _idle(spins)


@kernel
def survey_all(s: State) -> None:
    """If the mail overflows, one thread starts over, to the same result, until Python has made room."""
    for thread in range(s.threads):
        s.mail_counts[LINE * thread] = 0
    alone = s.mail_overflowed != 0
    run_job(s, int64(SUM_FORCES), alone)
    if s.mail_overflowed and not alone:
        alone = True
        run_job(s, int64(SUM_FORCES), alone)
    run_job(s, int64(FINISH), alone)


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
