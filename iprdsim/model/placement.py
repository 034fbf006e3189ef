"""Starting positions."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iprdsim.config.problems import ConfigProblems, Problem
from iprdsim.model import geometry
from iprdsim.model.pairs import Array, Pair
from iprdsim.model.regions import StartingRegion
from iprdsim.model.system import Model

_REDRAWS, _PUSHES = 20, 400


@lru_cache(maxsize=1024)
def _hard_core(pair: Pair, drift_per_force: float) -> float:
    """The distance below which the energy is far above kT and one step would throw the pair apart."""
    r = np.linspace(0, pair.reach, 2001)[1:]
    energy, force = pair.evaluate(r)
    thrown = force * drift_per_force > 0.2 * r[energy > 1].max(initial=0)
    overshoots = -np.gradient(force, r) * drift_per_force > 1
    return float(r[(energy > 5) & (thrown | overshoots)].max(initial=0))


def place(
    model: Model, given: Mapping[str, Array], random: np.random.Generator
) -> tuple[Array, NDArray[np.int32]]:
    """Positions and species of all particles. `given` positions stay as they are. Raises ConfigProblems."""
    config = model.config
    regions = {i: StartingRegion(model, name) for i, name in enumerate(model.species) if name not in given}
    groups = [
        given[name] if name in given else regions[index].draw(config.count(name) or 0, random)
        for index, name in enumerate(model.species)
    ]
    species = np.repeat(np.arange(len(groups), dtype=np.int32), [len(group) for group in groups])
    x = np.concatenate(groups)
    cores = np.zeros((len(groups), len(groups)))
    for a, b, pair in model.interacting():
        i, j = model.species.index(a), model.species.index(b)
        drift_per_force = (config.diffusion(a) + config.diffusion(b)) * (config.run.timestep or 0)
        cores[i, j] = cores[j, i] = _hard_core(pair, drift_per_force) * (i in regions or j in regions)
    if cores.any() and len(x) > 1:
        _separate(model, x, species, cores, regions, random)
    return x, species


def _separate(
    model: Model,
    x: Array,
    species: NDArray[np.int32],
    cores: Array,
    regions: dict[int, StartingRegion],
    random: np.random.Generator,
) -> None:
    """Redraw particles that lie in another's hard core, and push apart those that still do."""
    movable = np.isin(species, list(regions))
    for attempt in range(_REDRAWS + _PUSHES):
        first, second, push = _overlaps(model, x, species, cores)
        if not len(first):
            return
        if attempt < _REDRAWS:
            moved = np.unique(np.where(movable[second], second, first))
        else:
            moved = np.unique(np.concatenate([first, second]))
            np.add.at(x, first, -push * movable[first, None])
            np.add.at(x, second, push * movable[second, None])
        for index, region in regions.items():
            if len(own := moved[species[moved] == index]):
                x[own] = region.draw(len(own), random) if attempt < _REDRAWS else region.project(x[own])
    message = "cannot be placed without overlapping hard cores; use fewer particles or a shorter time step"
    raise ConfigProblems([Problem(("species", model.species[species[second[0]]]), message)])


def close_pairs(x: Array, box: Array, periods: Array, within: float) -> tuple[Any, Any, Array]:
    """The pairs no further apart than `within`, and the vector from the first to the second of each."""
    from scipy.spatial import cKDTree

    span = np.where(periods > 0, box, 2 * box + 2 * within)
    inside = np.minimum(np.mod(x + box / 2, span), np.nextafter(span, 0))
    first, second = cKDTree(inside, boxsize=span).query_pairs(within, output_type="ndarray").T
    return first, second, geometry.minimum_image(inside[second] - inside[first], span, 1 / span)


def _overlaps(model: Model, x: Array, species: NDArray[np.int32], cores: Array) -> tuple[Any, Any, Array]:
    """The pairs closer than their core, and the shift of the second that would free each."""
    first, second, delta = close_pairs(x, model.box, model.periods, cores.max())
    distance, core = np.linalg.norm(delta, axis=1), cores[species[first], species[second]]
    close = distance < core
    push = delta[close] * ((1.02 * core - distance) / np.maximum(distance, 1e-9 * cores.max()))[close, None]
    return first[close], second[close], 0.6 * push
