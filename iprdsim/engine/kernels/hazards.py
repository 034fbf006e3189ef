"""Upper bounds on each particle's reaction rate, summed up the tree so that one is drawn in log time."""

from numba import float64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import doubles
from iprdsim.engine.jit.memory import load
from iprdsim.engine.jit.shuffles import total
from iprdsim.engine.kernels.tree import nodes_in
from iprdsim.engine.state import WIDTH, State

RATE_MARGIN = 1.001  # keeps float32 sums of rates above the true ones


@inline
def sum_node(s: State, level: int, index: int) -> None:
    s.hazard_sum[s.level_start[level] + index] = total(
        load(s.hazard_sum, s.level_start[level - 1] + index * WIDTH)
    )


@inline
def sum_levels(s: State, lowest_level: int) -> None:
    for level in range(lowest_level, s.levels):
        for index in range(nodes_in(s, level)):
            sum_node(s, level, index)


@inline
def total_hazard(s: State) -> float:
    return total(load(s.hazard_sum, s.level_start[s.levels - 1])) + s.source_rate


@inline
def solo_hazard(s: State) -> float:
    """The total where no pair is in range."""
    hazard = s.source_rate
    for species in range(s.vacant):
        hazard += s.counts[species] * float64(s.solo_rate[species])
    return hazard


@kernel
def set_hazard(s: State, slot: int, hazard: float) -> None:
    """Sums are formed anew, never adjusted, so rounding cannot build up."""
    s.hazard[slot] = hazard
    cluster = slot >> 4
    s.hazard_sum[cluster] = total(doubles(load(s.hazard, cluster * WIDTH)))
    for level in range(1, s.levels):
        sum_node(s, level, cluster >> 4 * level)


@kernel
def pick_particle(s: State, target: float) -> int:
    """The slot at which the running sum of hazards passes `target`, or -1 where rounding leaves none."""
    index = 0
    for level in range(s.levels - 1, -2, -1):
        child, last = index * WIDTH, index * WIDTH + WIDTH
        while child < last:
            share = s.hazard_sum[s.level_start[level] + child] if level >= 0 else float64(s.hazard[child])
            if target < share:
                break
            target, child = target - share, child + 1
        if child == last:
            return -1
        index = child
    return index
