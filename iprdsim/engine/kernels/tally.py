"""Running totals, exact in time, and the samples that record them.

The tally holds, in order: ∫N dt per species; exposure, proposals and events per channel; time in each
state; and transitions between states. A sample is step, energy, virial, counts, and then the tally.
"""

from typing import Any

from numba import float64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.memory import offset
from iprdsim.engine.kernels.interactions import distance_to
from iprdsim.engine.kernels.slots import position_of
from iprdsim.engine.state import GROUP, SAMPLE_HEAD, State

EXPOSURE, PROPOSALS, EVENTS, STATES = range(4)


@inline
def section(s: State, tally: Any, which: Any) -> Any:
    return offset(tally, s.vacant + which * s.channel_count)


@kernel
def _integrate(s: State, tally: Any) -> None:
    """Add what has built up since the counts or the state last changed."""
    elapsed = (s.step - s.tally_step) + (s.phase - s.tally_phase)
    for species in range(s.vacant):
        tally[species] += s.counts[species] * elapsed
    for channel in range(s.channel_count):
        first, second = s.channel_species[4 * channel], s.channel_species[4 * channel + 1]
        ways = 1 if first < 0 else s.counts[first]
        ways *= 1 if second < 0 else s.counts[second] - (first == second)
        section(s, tally, EXPOSURE)[channel] += ways * elapsed
    if s.state_count:
        section(s, tally, STATES)[s.pair_state] += elapsed


@inline
def settle_tally(s: State) -> None:
    """Call before the counts or the state change."""
    _integrate(s, s.tally)
    s.tally_step, s.tally_phase = s.step, s.phase


@inline
def _find_pair(s: State) -> None:
    found = s.state_slots
    found[0] = found[1] = -1
    for slot in range(s.groups * GROUP):
        if s.species[slot] == s.state_species[0] and found[0] < 0:
            found[0] = slot
        elif s.species[slot] == s.state_species[1]:
            found[1] = slot


@inline
def shell_of(s: State, distance: float) -> int:
    state = 1
    for n in range(s.state_count - 2):
        state += distance > s.state_edges[n]
    return state


@kernel
def enter_state(s: State, state: int) -> None:
    if s.step >= 0:
        settle_tally(s)
        section(s, s.tally, STATES)[(1 + s.pair_state) * s.state_count + state] += 1
    s.pair_state = state


@kernel
def current_state(s: State) -> int:
    """0 for the complex, else the pair's shell."""
    if not s.counts[s.state_species[0]]:
        return 0
    first, second = s.state_slots[0], s.state_slots[1]
    in_use = first != second and max(first, second) < s.groups * GROUP
    if not in_use or s.species[first] != s.state_species[0] or s.species[second] != s.state_species[1]:
        _find_pair(s)
    return shell_of(s, distance_to(s, position_of(s, s.state_slots[0]), s.state_slots[1]))


@inline
def track_state(s: State) -> None:
    state = current_state(s) if s.state_count else 0
    if state != s.pair_state:
        enter_state(s, state)


@kernel
def write_sample(s: State) -> None:
    """Needs a fresh `measure`. Leaves the tally as it is, so sampling cannot change later sums."""
    row = offset(s.samples, s.sample_count * (SAMPLE_HEAD + s.vacant + s.tally_size))
    row[0], row[1], row[2] = float64(s.step), s.energy, s.virial
    for species in range(s.vacant):
        row[SAMPLE_HEAD + species] = s.counts[species]
    tally = offset(row, SAMPLE_HEAD + s.vacant)
    for index in range(s.tally_size):
        tally[index] = s.tally[index]
    _integrate(s, tally)
    s.sample_count += 1
