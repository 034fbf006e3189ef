"""Steps and leaps for a handful of particles: all pairs, in scalar float64, with no search structure.

The particles sit in the first slots, so component `axis` of particle i is at i + axis·WIDTH.
"""

import numpy as np
from numba import float64, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import doubles
from iprdsim.engine.jit.memory import store
from iprdsim.engine.kernels.hazards import set_hazard, solo_hazard
from iprdsim.engine.kernels.interactions import (
    field_clearance,
    fields_on_particle,
    pair_entry,
    pair_terms,
    separation,
    squared,
)
from iprdsim.engine.kernels.motion import (
    LEAP_MARGIN,
    drift,
    euler,
    leap_length,
    leimkuhler_matthews,
    noise_shift,
    reflect,
)
from iprdsim.engine.kernels.population import pair_rate
from iprdsim.engine.kernels.randomness import normal
from iprdsim.engine.kernels.slots import position_of, sigma_at
from iprdsim.engine.kernels.tally import enter_state, shell_of
from iprdsim.engine.state import QUAD, REACH, WIDTH, State

HAZARD = 3 * WIDTH  # State.few_force holds each particle's rate of pair reactions after its force


@inline
def _interact(s: State, i: int, j: int, delta: tuple[float, float, float], r: float) -> float:
    first, second, out = int64(s.species[i]), int64(s.species[j]), s.few_force
    entry = pair_entry(s, first, second)
    force = pair_terms(s, entry, r)[1]
    for axis in range(3):
        out[i + axis * WIDTH] -= force * delta[axis]
        out[j + axis * WIDTH] += force * delta[axis]
    own, other = pair_rate(s, entry, r * r), pair_rate(s, pair_entry(s, second, first), r * r)
    out[HAZARD + i] += own
    out[HAZARD + j] += other
    return own + other


@kernel
def _add_fields(s: State) -> float:
    clearance = np.inf
    for i in range(s.particles):
        field = fields_on_particle(s, int64(s.species[i]), position_of(s, i))
        for axis in range(3):
            s.few_force[i + axis * WIDTH] += field[1 + axis]
        clearance = min(clearance, field_clearance(s, i))
    return clearance


@inline
def _survey(s: State) -> tuple[float, float, int]:
    """Set the forces. Returns the rate of pair reactions, the clearance in σ, and the pair's state."""
    for row in range(4):
        store(s.few_force, row * WIDTH, doubles(0.0))
    rate, gap, state = 0.0, np.inf, 0
    for i in range(1, s.particles):
        for j in range(i):
            first, second = int64(s.species[i]), int64(s.species[j])
            reach = pair_entry(s, first, second)[REACH * s.stride]
            delta = separation(s, position_of(s, i), position_of(s, j))
            r = np.sqrt(squared(delta))
            gap = min(gap, r - reach)
            if r < reach:
                rate += _interact(s, i, j, delta, r)
            if (
                s.state_count
                and min(first, second) == s.state_species[0]
                and max(first, second) == s.state_species[1]
            ):
                state = shell_of(s, r)
    clearance = gap * (1 / s.pair_sigma)
    return rate, min(clearance, _add_fields(s)) if s.field_count else clearance, state


@inline
def _move(s: State, steps: int) -> None:
    root = np.sqrt(steps - s.remembers_noise)
    for i in range(s.particles):
        sigma = sigma_at(s, i)
        for axis in range(3 if sigma else 0):
            index, fresh = i + axis * WIDTH, normal(s)
            if s.remembers_noise:
                between = normal(s) * root if steps > 1 else 0.0
                change = leimkuhler_matthews(
                    sigma, s.few_force[index], float64(s.noise[index]), fresh, between
                )
            else:
                change = euler(sigma, s.few_force[index], fresh, root)
            x, sign = s.position[index] + change, 1.0
            if not s.period[axis]:
                x, sign = reflect(x, s.edge[axis])
            s.position[index] = x
            if s.remembers_noise:
                s.noise[index] = sign * fresh


@inline
def _drift_is_short(s: State) -> bool:
    short = True
    for i in range(s.particles):
        sigma, force = sigma_at(s, i), s.few_force
        push = drift(sigma, force[i]), drift(sigma, force[i + WIDTH]), drift(sigma, force[i + 2 * WIDTH])
        short &= sigma == 0 or squared(push) <= s.drift_limit[s.species[i]]
    return short


@inline
def _shift_noise(s: State) -> None:
    for i in range(s.particles):
        for axis in range(3 if sigma_at(s, i) else 0):
            s.noise[i + axis * WIDTH] += noise_shift(sigma_at(s, i), s.few_force[i + axis * WIDTH])


@kernel
def run_few(s: State) -> None:
    """Take whole steps until a stop is due, or until the clock will ring in a step's reaction half."""
    solo, stop, moved = solo_hazard(s), min(s.until, s.next_sample), False
    while True:
        rate, clearance, state = _survey(s)
        if moved:
            if s.remembers_noise and clearance <= 0:
                _shift_noise(s)
            if state != s.pair_state:
                enter_state(s, state)
            if s.step >= 0:
                if solo + rate > s.clock:
                    break
                s.clock -= solo + rate
            s.step += 1
            s.budget -= 1
        if s.step >= stop or s.budget <= 0:
            return
        if clearance <= 0 and not _drift_is_short(s):
            for axis in range(3):
                for i in range(s.particles):
                    s.force[QUAD * i + axis] = s.few_force[i + axis * WIDTH]
            s.suspect = 1
            return
        steps = leap_length(s, clearance, solo) if s.leaps and clearance > LEAP_MARGIN else 1
        _move(s, steps)
        s.step += steps - 1
        moved = True
    for i in range(s.particles):
        set_hazard(s, i, s.solo_rate[s.species[i]] + s.few_force[HAZARD + i])
    s.reacting = 1
