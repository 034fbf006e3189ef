"""The passes of a step that take several jobs in turn."""

from numba import int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.kernels.hazards import sum_levels
from iprdsim.engine.kernels.jobs import (
    DELIVER,
    FINISH,
    FIT,
    LIST_ENTRIES,
    MEASURE,
    REFRESH,
    SORT_CELL,
    SPLIT,
    STAGE,
    SUM_FORCES,
    UNSTAGE,
    run_job,
)
from iprdsim.engine.kernels.sorting import NOISE, count_entries, groups_for, steps_until_blurred
from iprdsim.engine.kernels.tree import fit_above_groups, lay_out_tree
from iprdsim.engine.state import LINE, WIDTH, State


@inline
def _forget_stale(s: State) -> None:
    for n in range(s.stale_count):
        s.is_stale[s.stale[n]] = 0
    s.stale_count = 0


@inline
def _sum_in_waves(s: State) -> bool:
    """Each wave of groups has its mail delivered before the next. Says whether the mail had room."""
    alone = s.threads == 1 or s.waves > s.groups
    for wave in range(s.waves):
        s.mail_overflowed = 0
        for thread in range(s.threads):
            s.mail_counts[LINE * thread] = 0
        run_job(s, SUM_FORCES, wave, alone)
        if s.mail_overflowed:
            return False
        if not alone:
            run_job(s, DELIVER)
    return True


@kernel
def survey_all(s: State) -> None:
    """Long ranges make more mail than there is room for, and take more waves, to the same result."""
    while not _sum_in_waves(s):
        s.waves *= 2
    run_job(s, FINISH)
    sum_levels(s, int64(2))
    _forget_stale(s)


@inline
def survey_stale(s: State) -> None:
    run_job(s, REFRESH, 0, s.stale_count <= 2 * WIDTH)
    sum_levels(s, int64(1))
    _forget_stale(s)


@inline
def measure(s: State) -> None:
    run_job(s, MEASURE)
    s.energy = s.virial = 0.0
    for group in range(s.groups):
        s.energy, s.virial = s.energy + s.group_sums[2 * group], s.virial + s.group_sums[2 * group + 1]


@kernel
def build_tree(s: State) -> None:
    lay_out_tree(s)
    run_job(s, FIT)
    fit_above_groups(s)


@kernel
def sort_particles(s: State) -> None:
    """Afterwards forces and hazards are out of date."""
    count_entries(s)
    run_job(s, LIST_ENTRIES)
    depth = 0
    while 1 << depth <= 4 * (s.threads - 1):
        run_job(s, SPLIT, depth, depth == 0)
        depth += 1
    run_job(s, SORT_CELL, depth)
    s.groups = groups_for(s.particles)
    for which in range(NOISE + s.remembers_noise):
        run_job(s, STAGE, which)
        run_job(s, UNSTAGE, which)
    build_tree(s)
    s.sort_at = s.step + steps_until_blurred(s)
