"""The forces within a batch of pairs, sixteen at a time.

Distances are exact differences of fixed-point coordinates, turned to float32 only then. Each pair gives a
quad: the force on its first particle, and a bound on the rate at which either reacts with the other.
"""

from typing import Any

from numba import boolean, int64

from iprdsim.engine.jit.decorators import inline, kernel
from iprdsim.engine.jit.lanes import estimate_inverse_sqrt, lane_numbers, singles, where, words
from iprdsim.engine.jit.memory import load, load4, offset, store, view_like
from iprdsim.engine.jit.shuffles import has_avx512, join, permute, quad_of, transpose
from iprdsim.engine.kernels.interactions import separations_of, squared
from iprdsim.engine.kernels.slots import store_four
from iprdsim.engine.state import PAIR_ROOM, QUAD, WIDTH, State
from iprdsim.model import forms


@inline
def _quads_at(array: Any, places: Any, step: int) -> Any:
    a, b = load4(array, places[0]), load4(array, places[step])
    return join(a, b, load4(array, places[2 * step]), load4(array, places[3 * step]))


@inline
def _differences(s: State, own: Any, other: Any, first: int, factors: Any) -> Any:
    return _quads_at(s.fine, offset(own, first), 1) * factors - _quads_at(s.fine, offset(other, first), 1)


@inline
def _from_positions(s: State, own: Any, other: Any) -> Any:
    """For boxes too wide for the fine grid."""
    order = (lane_numbers() & 3) * 4 + (lane_numbers() >> 2)
    x, y, z = separations_of(s, own[order] >> 2, other[order] >> 2)
    return singles(x), singles(y), singles(z)


@inline
def _separations(s: State, own: Any, other: Any) -> Any:
    """x, y and z of sixteen pairs, and their kinds, in the order that `transpose` gives."""
    factors = where((lane_numbers() & 3) == 3, words(-s.vacant), 1)
    x, y, z, kinds = transpose(
        (
            _differences(s, own, other, 0, factors),
            _differences(s, own, other, 4, factors),
            _differences(s, own, other, 8, factors),
            _differences(s, own, other, 12, factors),
        )
    )
    if s.wide:
        return _from_positions(s, own, other), -kinds
    return (singles(x) * s.quantum[0], singles(y) * s.quantum[1], singles(z) * s.quantum[2]), -kinds


@inline
def _by_kind(s: State, block: int, kinds: Any, places: Any, few_kinds: bool) -> Any:
    """Each pair's four numbers in a block of the table."""
    if few_kinds:
        p = offset(s.kind_rows, block * QUAD * WIDTH)
        a, b, c, d = load(p, 0), load(p, WIDTH), load(p, 2 * WIDTH), load(p, 3 * WIDTH)
        return permute(a, kinds), permute(b, kinds), permute(c, kinds), permute(d, kinds)
    p = offset(s.kind_quads, block * QUAD * s.vacant * s.vacant)
    a, b = _quads_at(p, places, 4), _quads_at(p, offset(places, 1), 4)
    return transpose((a, b, _quads_at(p, offset(places, 2), 4), _quads_at(p, offset(places, 3), 4)))


@inline
def _inverse_sqrt(r2: Any) -> Any:
    """To float32 precision, by one step of Newton's method."""
    estimate = estimate_inverse_sqrt(r2)
    return 0.5 * estimate * (3.0 - r2 * estimate * estimate)


@inline
def _evaluate(s: State, own: Any, other: Any, count: int, out: Any, few_kinds: bool) -> None:
    for n in range(0, count, WIDTH):
        (x, y, z), kinds = _separations(s, offset(own, n), offset(other, n))
        places = view_like(offset(out, QUAD * n), own)
        if not few_kinds:
            store(places, 0, kinds * QUAD)
        r2 = squared((x, y, z))
        r2_or_far = where(r2 > 0.0, r2, 1e30)
        inverse_r, force, rate = _inverse_sqrt(r2_or_far), singles(0.0), singles(0.0)
        for layer in range(s.layers):
            cutoff, a, b, shift = _by_kind(s, 1 + layer, kinds, places, few_kinds)
            form, r = s.layer_form[layer], r2_or_far * inverse_r
            force += forms.term(form, r, inverse_r, cutoff, a, b, shift, s.splines32)[1]
        if s.pairs_react:
            radius_squared, bound, _, _ = _by_kind(s, int64(0), kinds, places, few_kinds)
            rate = (r2 < radius_squared) * bound
        store_four(out, QUAD * n, transpose((force * x, force * y, force * z, rate)))


@kernel
def pair_forces(s: State, thread: int, own: Any, other: Any, count: int) -> Any:
    """The pairs' quads, in order. Reads the pairs up to a multiple of sixteen."""
    out = offset(s.pair_quads, QUAD * PAIR_ROOM * thread)
    if has_avx512() and s.vacant * s.vacant <= WIDTH:
        _evaluate(s, own, other, count, out, boolean(True))
    else:
        _evaluate(s, own, other, count, out, boolean(False))
    return out


@inline
def add_action(force: Any, place: int, quad: Any) -> None:
    store(force, place, load4(force, place) + quad)


@inline
def add_reaction(force: Any, place: int, quad: Any) -> None:
    """The second particle of a pair gets the opposite force, and the same rate."""
    add_action(force, place, quad * quad_of(-1.0, -1.0, -1.0, 1.0))
