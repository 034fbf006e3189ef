"""Starting positions."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iprdsim.config.problems import ConfigProblems, Problem
from iprdsim.config.shapes import Region
from iprdsim.model import geometry
from iprdsim.model.pairs import Array, Pair
from iprdsim.model.system import Model

_REDRAWS, _PUSHES = 20, 400


class _Region:
    """The part of the box in which one species starts."""

    def __init__(self, model: Model, name: str) -> None:
        start = model.config.species[name].start
        self.name, self.box, self.periods = name, model.box, model.periods
        if isinstance(start, Region):
            self.rows = [geometry.field_row(start, model.periods)]
        else:
            names = [start] if isinstance(start, str) else model.fields_on(name)
            self.rows = [row for row in map(model.field_row, names) if row[geometry.KIND] != geometry.UNIFORM]
        self.low, self.high = -self.box / 2, self.box / 2
        for row in self.rows:
            self._narrow(row)
        # Points in a thin shell round a surface, once projected, cover it evenly.
        self.shell = 0.004 * float(max(self.high - self.low))
        if any(map(_is_surface, self.rows)):
            self.low, self.high = self.low - self.shell, self.high + self.shell

    def _narrow(self, row: Array) -> None:
        if row[geometry.HIGH] == 0 or row[geometry.KIND] == geometry.PLANE:
            return
        center, vector = (row[at : at + 3] for at in (geometry.CENTER, geometry.VECTOR))
        half = np.abs(vector) * (1 if row[geometry.KIND] == geometry.BOX else row[geometry.HALF_LENGTH])
        half = half + row[geometry.RADIUS]
        recenter = (self.periods > 0) & (2 * half < self.high - self.low)
        closed = self.periods == 0
        self.low = np.where(
            recenter, center - half, np.where(closed, np.maximum(self.low, center - half), self.low)
        )
        self.high = np.where(
            recenter, center + half, np.where(closed, np.minimum(self.high, center + half), self.high)
        )

    def project(self, x: Array) -> Array:
        for row in self.rows:
            distance, *normal = geometry.signed_distance(x[:, 0], x[:, 1], x[:, 2], row)
            x = x - geometry.trespass(distance, row)[:, None] * np.transpose(normal)
        return np.where(self.periods > 0, x, np.clip(x, -self.box / 2, self.box / 2))

    def _holds(self, x: Array) -> Any:
        inside = (
            (np.abs(x) <= self.box / 2) | (self.periods > 0) | (self.high - self.low <= 2 * self.shell)
        ).all(1)
        for row in self.rows:
            distance = geometry.signed_distance(x[:, 0], x[:, 1], x[:, 2], row)[0]
            inside &= np.abs(geometry.trespass(distance, row)) <= self.shell * _is_surface(row)
        return inside

    def draw(self, count: int, random: np.random.Generator) -> Array:
        found, have, tried = [np.empty((0, 3))], 0, 0
        while have < count:
            if (tried > 5e6 and have < tried * 1e-6) or (self.low > self.high).any():
                message = "has no room in the box: its allowed region is empty; check `center` and `keep`"
                raise ConfigProblems([Problem(("species", self.name, "start"), message)])
            batch = min(max(count - have, tried, 16), 200_000)
            x = random.uniform(self.low, self.high, (batch, 3))
            found.append(self.project(x[self._holds(x)]))
            have, tried = have + len(found[-1]), tried + batch
        return np.concatenate(found)[:count]


def _is_surface(row: Array) -> bool:
    return bool(row[geometry.LOW] < 0 < row[geometry.HIGH])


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
    regions = {i: _Region(model, name) for i, name in enumerate(model.species) if name not in given}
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
    regions: dict[int, _Region],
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
