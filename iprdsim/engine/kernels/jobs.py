"""Passes over all particles, shared among threads.

A job's items are cut into a stretch for each thread, and each stretch into pieces, which are claimed one
by one. A thread that has done its own stretch helps from the far end of those that lag behind. It
leaves the others alone, since taking particles out of another core's cache costs more than the wait.
Nobody waits for a thread that has not begun, so a helper that the system has put to sleep costs nothing.
"""

from numba import boolean, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.memory import atomic_add, atomic_read, atomic_replace, yield_cpu
from iprdsim.engine.kernels.hazards import sum_node
from iprdsim.engine.kernels.mail import deliver, mail_position
from iprdsim.engine.kernels.measuring import measure_group
from iprdsim.engine.kernels.motion import move_group
from iprdsim.engine.kernels.sorting import list_entries, rearrange, split_cell
from iprdsim.engine.kernels.survey import finish_clusters, refresh_cluster, sum_forces
from iprdsim.engine.kernels.tree import fit_group
from iprdsim.engine.state import CLAIMS, DISMISSED, DONE, JOBS, LINE, PIECES_PER_THREAD, WIDTH, State

# A job's items are groups, but threads for DELIVER, stale clusters for REFRESH, and cells for the last two.
MOVE, SUM_FORCES, DELIVER, FINISH, REFRESH, MEASURE, LIST_ENTRIES, STAGE, UNSTAGE, FIT, SPLIT, SORT_CELL = (
    range(12)
)

LAG = 1  # the pieces that a helper leaves to the owner of a stretch
SPINS = 20_000


@inline
def _items(s: State) -> tuple[int, int]:
    """The first, and how many."""
    if s.job == SUM_FORCES:
        first = s.job_detail * s.groups // s.waves
        return first, (s.job_detail + 1) * s.groups // s.waves - first
    if s.job >= SPLIT:
        return 0, 1 << s.job_detail
    return 0, s.threads if s.job == DELIVER else s.stale_count if s.job == REFRESH else s.groups


@inline
def _work_on_item(s: State, thread: int, item: int) -> None:
    job = s.job
    if job == MOVE:
        move_group(s, thread, item)
    elif job == DELIVER:
        deliver(s, thread, item)
    elif job == FINISH:
        finish_clusters(s, item * WIDTH, (item + 1) * WIDTH)
        sum_node(s, int64(1), item)
    elif job == REFRESH:
        refresh_cluster(s, thread, int64(s.stale[item]))
    elif job == MEASURE:
        measure_group(s, thread, item)
    elif job == LIST_ENTRIES:
        list_entries(s, item)
    elif job == FIT:
        fit_group(s, item)
    elif job >= SPLIT:
        split_cell(s, thread, item, s.job_detail, job == SORT_CELL)
    else:
        rearrange(s, s.job_detail, item, job == UNSTAGE)


@kernel
def _work_on(s: State, thread: int, first: int, last: int, run_start: int) -> None:
    if s.job == SUM_FORCES:
        sum_forces(s, thread, first, last, run_start)
    else:
        for item in range(first, last):
            _work_on_item(s, thread, item)


@kernel
def _work_on_piece(s: State, thread: int, piece: int, run_start: int) -> None:
    (base, count), pieces, start = _items(s), PIECES_PER_THREAD * s.threads, mail_position(s, thread)
    first, last = base + piece * count // pieces, base + (piece + 1) * count // pieces
    _work_on(s, thread, first, last, base + run_start * count // pieces)
    if s.job == SUM_FORCES:
        s.mail_spans[2 * piece], s.mail_spans[2 * piece + 1] = start, mail_position(s, thread)


@inline
def _is_free(s: State, piece: int, number: int) -> bool:
    return atomic_read(s.control, CLAIMS + LINE * piece) < number


@inline
def _claim(s: State, piece: int, number: int) -> bool:
    return atomic_replace(s.control, CLAIMS + LINE * piece, number - 1, number)


@inline
def _do_own_stretch(s: State, thread: int, number: int) -> int:
    first = piece = PIECES_PER_THREAD * thread
    while piece < first + PIECES_PER_THREAD and _claim(s, piece, number):
        _work_on_piece(s, thread, piece, first)
        piece += 1
    return piece - first


@inline
def _help_with(s: State, thread: int, owner: int, number: int) -> int:
    first, taken = PIECES_PER_THREAD * owner, 0
    for piece in range(first + PIECES_PER_THREAD - 1, first - 1, -1):
        if not _is_free(s, max(piece - LAG, first), number):
            break
        if _claim(s, piece, number):
            _work_on_piece(s, thread, piece, piece)
            taken += 1
    return taken


@kernel
def _take_pieces(s: State, thread: int, number: int) -> None:
    """The job cannot end while this thread holds unreported pieces, so its fields stay valid."""
    taken = _do_own_stretch(s, thread, number)
    for distance in range(1, s.threads):
        taken += _help_with(s, thread, (thread + distance) % s.threads, number)
    atomic_add(s.control, DONE, taken)


@inline
def _idle(spins: int) -> int:
    if spins > SPINS:
        yield_cpu()
    return spins + 1


@kernel
def _run_job(s: State, job: int, detail: int, alone: bool) -> None:
    s.job, s.job_detail, main = job, detail, int64(0)
    if alone or s.threads == 1:
        first, count = _items(s)
        _work_on(s, main, first, first + count, main)
        return
    number, spins = atomic_add(s.control, JOBS, 1) + 1, int64(0)
    _take_pieces(s, main, number)
    while atomic_read(s.control, DONE) < number * PIECES_PER_THREAD * s.threads:
        spins = _idle(spins)


@inline
def run_job(s: State, job: int, detail: int = 0, alone: bool = False) -> None:
    _run_job(s, int64(job), int64(detail), boolean(alone))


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
