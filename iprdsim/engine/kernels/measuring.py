"""Energy and virial, in float64."""

import numpy as np
from numba import boolean, float32, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import doubles, lane_numbers, where
from iprdsim.engine.jit.memory import load, offset
from iprdsim.engine.jit.shuffles import total
from iprdsim.engine.kernels.interactions import fields_on_cluster, separations_of, squared
from iprdsim.engine.kernels.pairs import batch_of, list_after_own, list_pairs
from iprdsim.engine.kernels.slots import is_empty
from iprdsim.engine.kernels.tree import box_of, near_nodes
from iprdsim.engine.state import FIRST_TERM, NEIGHBOURS_AT_ONCE, TERM_ROWS, WIDTH, State
from iprdsim.model import forms


@inline
def _measure_batch(s: State, thread: int, count: int) -> tuple[float, float]:
    (own, other), energy, virial = batch_of(s, thread), doubles(0.0), doubles(0.0)
    for n in range(0, count, WIDTH):
        listed = lane_numbers() < count - n
        first, second = where(listed, load(own, n), own[0]) >> 2, where(listed, load(other, n), other[0]) >> 2
        r2 = squared(separations_of(s, first, second))
        r = where(listed, np.maximum(np.sqrt(r2), 1e-20), 1e100)
        entries = s.species[second] * (s.rows * s.stride) + s.species[first]
        for layer in range(s.layers):
            p, stride = offset(s.pair_table, (FIRST_TERM + layer * TERM_ROWS) * s.stride), s.stride
            cutoff, a, b = p[entries], p[entries + stride], p[entries + 2 * stride]
            u, f = forms.term(
                s.layer_form[layer], r, 1.0 / r, cutoff, a, b, p[entries + 3 * stride], s.splines
            )
            energy, virial = energy + u, virial + f * r2
    return total(energy), total(virial)


@inline
def _measure_pairs(s: State, thread: int, cluster: int) -> tuple[float, float]:
    """Sums over the pairs of a cluster's particles with those in earlier slots."""
    near = near_nodes(s, thread, box_of(s, cluster), float32(s.contact), int64(0), cluster - 1)
    length, energy, virial = list_after_own(s, thread, cluster, near), 0.0, 0.0
    for first in range(0, length, NEIGHBOURS_AT_ONCE):
        u, w = _measure_batch(
            s, thread, list_pairs(s, thread, int64(0), cluster, first, length, boolean(True))
        )
        energy, virial = energy + u, virial + w
    return energy, virial


@kernel
def measure_group(s: State, thread: int, group: int) -> None:
    """Leave a group's energy and virial Σ r·F [kT] in `group_sums`."""
    energy = virial = 0.0
    for cluster in range(group * WIDTH, (group + 1) * WIDTH):
        if s.layers and box_of(s, cluster)[3] >= 0:
            u, w = _measure_pairs(s, thread, cluster)
            energy, virial = energy + u, virial + w
        if s.field_count and not is_empty(s, cluster):
            energy += total(fields_on_cluster(s, cluster)[0])
    s.group_sums[2 * group], s.group_sums[2 * group + 1] = energy, virial
