"""The diffusion half of a step. The formulas serve scalars and lanes alike; forces are in kT per length."""

from typing import Any

import numpy as np
from numba import float32, float64, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import doubles, singles
from iprdsim.engine.jit.memory import load, prefetch, store
from iprdsim.engine.kernels.randomness import LEAP_NOISE, STEP_NOISE, normal_lanes
from iprdsim.engine.kernels.tree import fit_axis, prefetch_grid
from iprdsim.engine.state import CACHED_GROUPS, WIDTH, State

AHEAD = 6  # clusters between a prefetch and its use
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
    return drift(sigma, force) + sigma * root_steps * fresh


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


@inline
def leap_length(s: State, clearance: float, hazard: float) -> int:
    """The most steps k with clearance ≥ 6√k, that end by the next sample, frame or reaction.

    The clearance is in units of one step's σ. The clock is run down for all of the steps but the last.
    """
    most = min((clearance * (1 / LEAP_MARGIN)) ** 2, float64(min(s.until, s.next_sample) - s.step))
    if s.step < 0:
        return int64(max(most, 1.0))
    if hazard * most > s.clock:
        most = min(most, s.clock / hazard + 1)
    steps = int64(max(most, 1.0))
    s.clock = max(s.clock - hazard * (steps - 1), 0.0)
    return steps


@inline
def prefetch_cluster(s: State, cluster: int) -> None:
    """Fetch what both the move and the force loop need of a cluster."""
    prefetch(s.species, cluster * WIDTH)
    prefetch(s.sigma, cluster * WIDTH)
    for row in range(3):
        prefetch(s.force, (3 * cluster + row) * WIDTH)
        if s.remembers_noise:
            prefetch(s.noise, (3 * cluster + row) * WIDTH)


@kernel
def move_cluster(s: State, cluster: int) -> None:
    """Move a cluster by `s.leap` steps, and refit it."""
    if s.groups > CACHED_GROUPS:
        prefetch_cluster(s, cluster + AHEAD)
        prefetch_grid(s, cluster + AHEAD)
        for half_row in range(6):
            prefetch(s.position, 3 * WIDTH * (cluster + AHEAD) + 8 * half_row)
    sigma = load(s.sigma, cluster * WIDTH)
    fresh = between = normal_lanes(s, cluster * WIDTH, int64(STEP_NOISE), s.step)
    if s.remembers_noise and s.leap > 1:
        between = normal_lanes(s, cluster * WIDTH, int64(LEAP_NOISE), s.step)
    root = float32(np.sqrt(s.leap - s.remembers_noise))
    for axis in range(3):
        index = (3 * cluster + axis) * WIDTH
        force, noise = load(s.force, index), fresh[axis]
        if s.remembers_noise:
            change = leimkuhler_matthews(sigma, force, load(s.noise, index), noise, between[axis] * root)
        else:
            change = euler(sigma, force, noise, root)
        x = load(s.position, index) + doubles(change)
        if not s.period[axis]:
            x, sign = reflect(x, s.edge[axis])
            noise *= singles(sign)
        store(s.position, index, x)
        if s.remembers_noise:
            store(s.noise, index, noise)
        fit_axis(s, cluster, axis, x)
