"""The main loop, and the one compiled function that Python calls.

A call may return between any two steps, or inside a reaction half to have its buffers seen to. Where
it returns has no effect on the result.
"""

import numpy as np
from numba import float64, int64

from iprdsim.engine.jit.decorators import inline
from iprdsim.engine.jit.memory import offset
from iprdsim.engine.kernels.few import run_few
from iprdsim.engine.kernels.interactions import squared
from iprdsim.engine.kernels.jobs import MOVE, help_out, run_job
from iprdsim.engine.kernels.leaps import plan_leap
from iprdsim.engine.kernels.motion import drift
from iprdsim.engine.kernels.passes import build_tree, measure, sort_particles, survey_all, survey_stale
from iprdsim.engine.kernels.randomness import refill_normals, refill_uniforms
from iprdsim.engine.kernels.reactions import clock_rings, try_candidate
from iprdsim.engine.kernels.slots import sigma_at, state_at
from iprdsim.engine.kernels.sorting import groups_for
from iprdsim.engine.kernels.tally import current_state, track_state, write_sample
from iprdsim.engine.kernels.tree import fit_above_groups, fit_ancestors
from iprdsim.engine.state import (
    ADVANCE,
    BLOWN_UP,
    DRAIN,
    FEW,
    GROUP,
    GROW,
    HELP,
    PAUSED,
    QUAD,
    RESTORE,
    SAMPLE,
    WIDTH,
    State,
)

CROWDED_GROUP = GROUP - WIDTH // 2  # with more particles per group than this, vacancies get hard to find
CANDIDATES_PER_CALL = 200_000  # so that signals are seen even within one very busy step


@inline
def _sort_and_survey(s: State) -> None:
    sort_particles(s)
    survey_all(s)


@inline
def _diffuse(s: State) -> None:
    plan_leap(s)
    run_job(s, MOVE)
    s.step += s.leap - 1
    if s.step >= s.sort_at:
        sort_particles(s)
    else:
        fit_above_groups(s)
    s.just_moved = 1
    survey_all(s)
    s.just_moved = 0
    track_state(s)
    s.reacting = 1
    s.budget -= 1


@inline
def _react(s: State) -> int:
    """Finish the step, unless Python must first make room."""
    candidates = 0
    while s.channel_count and s.step >= 0:
        candidates += 1
        if s.event_count == s.event_capacity or candidates > CANDIDATES_PER_CALL:
            return DRAIN
        if groups_for(s.particles + 1) > s.group_capacity:
            return GROW
        if s.particles > s.groups * CROWDED_GROUP:
            _sort_and_survey(s)
        if not clock_rings(s):
            break
        try_candidate(s)
    if s.changed and (s.particles <= FEW or s.was_few):
        _sort_and_survey(s)
    elif s.changed:
        survey_stale(s)
    s.step, s.phase, s.reacting, s.changed = s.step + 1, 0.0, 0, 0
    return PAUSED


@inline
def _find_culprit(s: State) -> bool:
    s.suspect = 0
    for slot in range(s.groups * GROUP):
        sigma, force, species = sigma_at(s, slot), offset(s.force, QUAD * slot), s.species[slot]
        x, y, z = float64(force[0]), float64(force[1]), float64(force[2])
        square = squared((drift(sigma, x), drift(sigma, y), drift(sigma, z)))
        if sigma and not square * 1.0001 <= s.drift_limit[species]:
            s.culprit, s.culprit_drift, s.suspect = species, np.sqrt(square), 1
            return True
    return False


@inline
def _sample(s: State) -> None:
    if s.particles <= FEW:
        fit_ancestors(s, int64(0))
    measure(s)
    write_sample(s)


@inline
def _advance(s: State) -> int:
    while True:
        status = _react(s) if s.reacting else PAUSED
        if status != PAUSED:
            return status
        if s.step == s.next_sample:
            if s.sample_count == s.sample_capacity:
                return DRAIN
            _sample(s)
            s.next_sample += s.observe_every
        if s.suspect and _find_culprit(s):
            return BLOWN_UP
        if s.step >= s.until or s.budget <= 0:
            return PAUSED
        s.was_few = s.particles <= FEW
        if s.was_few:
            run_few(s)
            fit_ancestors(s, int64(0))
        else:
            _diffuse(s)


def dispatch(address: int, command: int, thread: int) -> int:
    """Carry out a command on the State at `address`."""
    s = state_at(address)
    if command == ADVANCE:
        return _advance(s)
    if command == HELP:
        help_out(s, thread)
    elif command == SAMPLE:
        _sample(s)
    else:
        refill_normals(s)
        refill_uniforms(s)
        if command == RESTORE:
            build_tree(s)
        else:
            _sort_and_survey(s)
        s.pair_state = current_state(s) if s.state_count else 0
    return PAUSED
