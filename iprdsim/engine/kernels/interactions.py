"""Pair terms and fields, looked up by species, for one particle or a cluster of them."""

from typing import Any

import numpy as np

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import doubles
from iprdsim.engine.jit.memory import offset
from iprdsim.engine.kernels.slots import (
    at,
    by_species,
    cluster_positions,
    cluster_species,
    position_of,
    sigma_at,
)
from iprdsim.engine.state import FIRST_TERM, TERM_ROWS, WIDTH, State
from iprdsim.model import forms, geometry
from iprdsim.model.geometry import minimum_image


@inline
def pair_entry(s: State, first: int, second: int) -> Any:
    """The pair table's column for two species; its rows are `stride` apart."""
    return offset(s.pair_table, second * s.rows * s.stride + first)


@inline
def pair_terms(s: State, entry: Any, r: float) -> tuple[float, float]:
    """U and −U′/r of one pair, in float64."""
    energy = force = 0.0
    r, stride = max(r, 1e-20), s.stride
    for layer in range(s.layers):
        p = offset(entry, (FIRST_TERM + layer * TERM_ROWS) * stride)
        if r < p[0]:
            u, f = forms.term(
                s.layer_form[layer], r, 1 / r, p[0], p[stride], p[2 * stride], p[3 * stride], s.splines
            )
            energy, force = energy + u, force + f
    return energy, force


@inline
def separation(s: State, a: Any, b: Any) -> Any:
    """The minimum image of b − a, for triples of scalars or lanes."""
    return (
        minimum_image(b[0] - a[0], s.period[0], s.per_period[0]),
        minimum_image(b[1] - a[1], s.period[1], s.per_period[1]),
        minimum_image(b[2] - a[2], s.period[2], s.per_period[2]),
    )


@kernel
def separations_of(s: State, first: Any, second: Any) -> Any:
    """The minimum image of first − second, for lanes of slots."""
    a, b, p = at(first), at(second), s.position
    return separation(s, (p[b], p[b + WIDTH], p[b + 2 * WIDTH]), (p[a], p[a + WIDTH], p[a + 2 * WIDTH]))


@inline
def squared(vector: Any) -> Any:
    return vector[0] * vector[0] + vector[1] * vector[1] + vector[2] * vector[2]


@inline
def distance_to(s: State, point: Any, slot: int) -> float:
    return np.sqrt(squared(separation(s, point, position_of(s, slot))))


@kernel
def fields_on_particle(s: State, species: int, point: Any) -> tuple[float, float, float, float]:
    """Energy and force."""
    energy = fx = fy = fz = 0.0
    for n in range(s.field_count):
        if s.field_acts[n * s.stride + species]:
            u, x, y, z = geometry.field(point[0], point[1], point[2], offset(s.fields, n * geometry.ROW))
            energy, fx, fy, fz = energy + u, fx + x, fy + y, fz + z
    return energy, fx, fy, fz


@kernel
def fields_on_cluster(s: State, cluster: int) -> Any:
    """Energy and force, in lanes."""
    px, py, pz = cluster_positions(s, cluster)
    energy = fx = fy = fz = doubles(0.0)
    for n in range(s.field_count):
        acts = by_species(s, offset(s.field_acts, n * s.stride), cluster_species(s, cluster)) > 0.0
        u, x, y, z = geometry.field(px, py, pz, offset(s.fields, n * geometry.ROW))
        energy, fx, fy, fz = energy + acts * u, fx + acts * x, fy + acts * y, fz + acts * z
    return energy, fx, fy, fz


@kernel
def field_clearance(s: State, slot: int) -> float:
    """How many σ a particle is from the nearest place where a field pushes it."""
    x, y, z = position_of(s, slot)
    gap = np.inf
    for n in range(s.field_count):
        row = offset(s.fields, n * geometry.ROW)
        if s.field_acts[n * s.stride + s.species[slot]] and sigma_at(s, slot):
            if row[geometry.KIND] == geometry.UNIFORM or row[geometry.LOW] < 0 < row[geometry.HIGH]:
                return 0.0
            distance = geometry.signed_distance(x, y, z, row)[0]
            gap = min(gap, (-distance if row[geometry.HIGH] else distance) / sigma_at(s, slot))
    return gap
