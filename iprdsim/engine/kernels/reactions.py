"""The reaction half of a step: an exact jump process on frozen positions, by thinning.

One exponential clock runs at the sum of all hazards. When it rings, a particle is drawn in proportion
to its hazard, and its true channels are laid along that hazard; a draw beyond them is thinned away.
"""

import math

from numba import int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.kernels.hazards import RATE_MARGIN, pick_particle, set_hazard, total_hazard
from iprdsim.engine.kernels.interactions import distance_to
from iprdsim.engine.kernels.population import look_around, neighbour
from iprdsim.engine.kernels.proposals import propose
from iprdsim.engine.kernels.randomness import uniform
from iprdsim.engine.kernels.slots import position_of
from iprdsim.engine.state import State

NONE = -1


@kernel
def _walk_channels(s: State, slot: int, target: float) -> tuple[int, int, float]:
    """The channel and partner at which a particle's rates add up past `target`; or none, and their sum.

    The slot NONE stands for the box, whose channels are the sources.
    """
    species, rate = int64(s.species[slot]) if slot >= 0 else s.vacant, 0.0
    channels = range(s.first_channel[species], s.first_channel[species + 1])
    for channel in channels:
        if s.channel_species[4 * channel + 1] < 0:
            rate += s.channel_rate[channel]
            if rate > target:
                return channel, NONE, rate
    if s.starts_pairs[species]:
        point = position_of(s, slot)
        for n in range(look_around(s, species, point)):
            other = neighbour(s, n)
            for channel in channels:
                fits = s.channel_species[4 * channel + 1] == s.species[other] and other != slot
                if fits and distance_to(s, point, other) < s.channel_radius[channel]:
                    rate += s.channel_rate[channel]
                    if rate > target:
                        return channel, other, rate
    return NONE, NONE, rate


@kernel
def try_candidate(s: State) -> None:
    target = uniform(s) * total_hazard(s)
    slot = int64(NONE)
    if target >= s.source_rate:
        slot = pick_particle(s, target - s.source_rate)
        if slot < 0:
            return
        target = uniform(s) * s.hazard[slot]
    channel, partner, rate = _walk_channels(s, slot, target)
    if channel >= 0:
        propose(s, channel, slot, partner)
    elif slot >= 0:
        set_hazard(s, slot, min(rate * RATE_MARGIN, s.hazard[slot]))


@inline
def clock_rings(s: State) -> bool:
    """Run the clock to its next ring, or else to the end of the step."""
    hazard = total_hazard(s)
    if hazard * (1 - s.phase) <= s.clock:
        s.clock -= hazard * (1 - s.phase)
        return False
    s.phase += s.clock / hazard
    s.clock = -math.log(uniform(s))
    return True
