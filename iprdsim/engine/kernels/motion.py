"""The diffusion half of a step. The formulas serve scalars and lanes alike; forces are in kT per length."""

from typing import Any

import numpy as np
from numba import float32, float64, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import doubles, singles
from iprdsim.engine.jit.memory import first_bit, load, offset, store, view_like
from iprdsim.engine.kernels.randomness import LEAP_NOISE, STEP_NOISE, normal_lanes
from iprdsim.engine.kernels.slots import (
    by_species,
    cluster_species,
    is_empty,
    load_quads,
    prefetch_rows,
    store_four,
)
from iprdsim.engine.kernels.tree import fit_node, fit_to
from iprdsim.engine.state import CACHED_GROUPS, GROUP, QUAD, WIDTH, State

LEAP_MARGIN = 6.0  # standard deviations between a leap and anything that it could touch


@inline
def drift(sigma: Any, force: Any) -> Any:
    """D F τ / kT = σ² F / 2kT  [length], with σ = √(2Dτ)."""
    return 0.5 * sigma * (sigma * force)


@inline
def noise_shift(sigma: Any, force: Any) -> Any:
    """σF / 2kT. Added to the last step's noise ξ, it gives a normal that is independent of the position."""
    return 0.5 * sigma * force


@inline
def euler(sigma: Any, force: Any, fresh: Any, root_steps: Any) -> Any:
    """Δx = D F τ / kT + σ √k ξ  [length], over k steps; k > 1 only where F = 0."""
    return drift(sigma, force) + sigma * fresh * root_steps


@inline
def leimkuhler_matthews(sigma: Any, force: Any, kept: Any, fresh: Any, between: Any) -> Any:
    """Δx = D F τ / kT + σ ((ξ + ξ_new)/2 + between)  [length], where kept = ξ + σF/2kT.

    A leap of k steps has the sum of its k − 1 inner normals as `between`.
    """
    return drift(sigma, force) + sigma * (0.5 * (kept - noise_shift(sigma, force) + fresh) + between)


@inline
def reflect(x: Any, edge: float) -> Any:
    """Fold x between mirrors at ±edge/2. Also returns −1 after an odd number of reflections, else 1."""
    folds = np.rint(x / edge)
    sign = 1.0 - 2.0 * abs(folds - 2.0 * np.rint(0.5 * folds))
    return sign * (x - folds * edge), sign


@kernel
def _steps_before_ring(s: State, steps: int, hazard: float) -> int:
    """A call of its own, so that the usual leap does not wait for this division."""
    return min(steps, int64(s.clock / hazard + 1))


@inline
def leap_length(s: State, clearance: float, hazard: float) -> int:
    """The most steps k with clearance ≥ 6√k, that end by the next sample, frame or reaction.

    The clearance is in units of one step's σ. The clock is run down for all of the steps but the last.
    """
    most = min((clearance * (1 / LEAP_MARGIN)) ** 2, float64(min(s.until, s.next_sample) - s.step))
    if s.step < 0:
        return max(int64(most), 1)
    steps = max(int64(most), 1)
    if hazard * most > s.clock:
        steps = _steps_before_ring(s, steps, hazard)
    s.clock = max(s.clock - hazard * (steps - 1), 0.0)
    return steps


@inline
def if_mobile(sigma: Any, force: Any) -> Any:
    """Fixed particles may overlap so far that their force is not finite."""
    moves = sigma > 0.0
    return moves * force[0], moves * force[1], moves * force[2]


@kernel
def _draw_noise(s: State, group: int, occupied: int, purpose: int, out: Any) -> None:
    """Three vectors of normals for each cluster that has its bit in `occupied`, drawn four at a time."""
    for draw in range(3 * WIDTH // 4):
        if s.groups > CACHED_GROUPS:
            prefetch_rows(view_like(s.position, s.force), (group + 1) * 3 * WIDTH // 4 + draw, 8)
        if occupied >> (4 * draw // 3) & 3:
            store_four(out, 4 * WIDTH * draw, normal_lanes(s, group * GROUP + draw * WIDTH, purpose, s.step))


@inline
def _move_axis(s: State, cluster: int, axis: int, sigma: Any, force: Any, drawn: Any, root: Any) -> Any:
    index, own = (3 * cluster + axis) * WIDTH, (3 * (cluster & 15) + axis) * WIDTH
    noise = load(drawn, own)
    if s.remembers_noise:
        between = load(drawn, 3 * GROUP + own) * root
        change = leimkuhler_matthews(sigma, force, load(s.noise, index), noise, between)
    else:
        change = euler(sigma, force, noise, root)
    x = load(s.position, index) + doubles(change)
    if not s.period[axis]:
        x, sign = reflect(x, s.edge[axis])
        noise *= singles(sign)
    store(s.position, index, x)
    if s.remembers_noise:
        store(s.noise, index, noise)
    return x


@inline
def _prefetch_cluster(s: State, cluster: int) -> None:
    prefetch_rows(s.force, cluster, QUAD)
    prefetch_rows(s.fine, cluster, QUAD)
    prefetch_rows(s.species, cluster, 1)
    prefetch_rows(s.coarse_xy, cluster, 1)
    prefetch_rows(s.coarse_zr, cluster, 1)
    if s.remembers_noise:
        prefetch_rows(s.noise, cluster, 3)


@kernel
def move_group(s: State, thread: int, group: int) -> None:
    """Move a group by `s.leap` steps, and refit its boxes."""
    drawn, occupied = offset(s.group_noise, thread * 6 * GROUP), int64(0)
    for n in range(WIDTH):
        occupied |= (not is_empty(s, group * WIDTH + n)) << n
    _draw_noise(s, group, occupied, int64(STEP_NOISE), drawn)
    if s.remembers_noise and s.leap > 1:
        _draw_noise(s, group, occupied, int64(LEAP_NOISE), offset(drawn, 3 * GROUP))
    root = float32(np.sqrt(s.leap - s.remembers_noise))
    while occupied:
        cluster, occupied = group * WIDTH + first_bit(occupied), occupied & (occupied - 1)
        if s.groups > CACHED_GROUPS:
            _prefetch_cluster(s, cluster + WIDTH)
        species = cluster_species(s, cluster)
        sigma = by_species(s, s.sigma_of, species)
        force = if_mobile(sigma, load_quads(s.force, cluster))
        x = _move_axis(s, cluster, int64(0), sigma, force[0], drawn, root)
        y = _move_axis(s, cluster, int64(1), sigma, force[1], drawn, root)
        z = _move_axis(s, cluster, int64(2), sigma, force[2], drawn, root)
        fit_to(s, cluster, species, (x, y, z))
    fit_node(s, int64(1), group)
