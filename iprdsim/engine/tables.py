"""Turn a Model into the tables that kernels read."""

import math

import numpy as np

from iprdsim.engine.state import (
    ABSENT,
    FIRST_TERM,
    PAIR_RATE,
    QUAD,
    RADIUS_SQUARED,
    REACH,
    TERM_ROWS,
    WIDTH,
    State,
)
from iprdsim.model.channels import Channel, separation_envelope
from iprdsim.model.pairs import Array
from iprdsim.model.system import Model
from iprdsim.model.timestep import step_length

COARSEST_QUANTUM = 2e-7  # of the shortest range; beyond it, fixed point alone would be worse than float32
COARSE_CYCLE = 512  # shortest ranges, after which the coarse grid may repeat itself
LARGEST_SIZE = 16_000  # two of them, with margins, fit in 15 bits


def ordered_channels(model: Model) -> list[Channel]:
    index = {name: number for number, name in enumerate(model.species)}
    return sorted(model.channels, key=lambda c: index[c.reactants[0]] if c.reactants else len(index))


def load_model(s: State, model: Model) -> None:
    config = model.config
    s.vacant = len(model.species)
    s.stride = -(-(s.vacant + 1) // WIDTH) * WIDTH
    s.remembers_noise = config.run.integrator == "leimkuhler_matthews"
    s.leaps, s.logs_events, s.observe_every = config.run.leaps, config.output.events, config.observe_every
    _load_box(s, model)
    _load_fields(s, model)
    _load_channels(s, model)
    _load_states(s, model)
    _load_species(s, model, _load_pairs(s, model))


def _per_species(s: State, values: Array | list[float], filler: float = 0.0) -> Array:
    return np.concatenate([values, np.full(s.stride - len(values), filler)])


def _load_box(s: State, model: Model) -> None:
    s.edge, s.period = model.box, model.periods
    s.per_period = model.config.system.periodic / model.box
    s.span = np.where(model.periods > 0, model.box, 2.5 * model.box)
    s.per_span, s.quantum = 1 / s.span, s.span / 2**32
    s.walls = not model.periods.all()


def _load_fields(s: State, model: Model) -> None:
    names = list(model.config.fields)
    s.field_count = len(names)
    s.fields = [model.field_row(name) for name in names]
    s.field_acts = [
        _per_species(s, [name in model.fields_on(one) for one in model.species]) for name in names
    ]


def _load_channels(s: State, model: Model) -> None:
    channels = ordered_channels(model)

    def numbers(names: tuple[str, ...]) -> list[int]:
        return [model.species.index(name) for name in names] + [-1] * (2 - len(names))

    s.channel_count = len(channels)
    s.channel_species = [numbers(c.reactants) + numbers(c.products) for c in channels]
    s.first_channel = np.searchsorted(s.channel_species[::4] % (s.vacant + 1), np.arange(s.vacant + 2))
    s.channel_keeps = [c.keeps for c in channels]
    s.channel_rate = [c.rate * (model.config.run.timestep or 0) for c in channels]
    s.channel_radius = [c.radius for c in channels]
    s.channel_weight = [c.weight for c in channels]
    s.channel_log_odds = [math.nan if c.log_odds is None else c.log_odds for c in channels]
    s.source_rate = float(s.channel_rate[s.first_channel[s.vacant] :].sum())
    envelopes = [_envelope(model, channel) for channel in channels]
    s.envelope = np.concatenate([np.empty((0, 4)), *envelopes])
    s.envelope_start = np.cumsum([0, *map(len, envelopes)])


def _envelope(model: Model, channel: Channel) -> Array:
    splits = len(channel.reactants) == 1 and len(channel.products) == 2
    if not splits or model.config.run.scheme == "doi" or not model.pairs[channel.products].terms:
        return np.empty((0, 4))
    edges, heights, cumulative = separation_envelope(model.pairs[channel.products], channel.radius)
    return np.column_stack([cumulative, edges[:-1], edges[1:], heights])


def _load_states(s: State, model: Model) -> None:
    states = model.config.states
    names = model.config.reactions[states.reaction].equation.reactants if states else ()
    s.state_count = len(states.edges) + 2 if states else 0
    s.state_edges = states.edges if states else []
    s.state_species = sorted(map(model.species.index, names))
    s.state_slots = [0, 0]


def _load_pairs(s: State, model: Model) -> Array:
    """Terms are stacked in layers of one form each, so that all lanes do the same arithmetic.

    Returns the distance within which each pair matters.
    """
    count, index = s.vacant, {name: number for number, name in enumerate(model.species)}
    interacting = model.interacting()
    stacked = {
        pair: {
            (t.form, [u.form for u in pair.terms[:n]].count(t.form)): t[1:] for n, t in enumerate(pair.terms)
        }
        for pair in {pair for _, _, pair in interacting}
    }
    layers = sorted({layer for terms in stacked.values() for layer in terms})
    s.layers, s.rows, s.layer_form = (
        len(layers),
        FIRST_TERM + TERM_ROWS * len(layers),
        [f for f, _ in layers] or [-1],
    )
    table = np.zeros((count, s.rows, s.stride))
    for a, b, pair in interacting:
        column = [pair.reach, 0, 0, *(c for layer in layers for c in stacked[pair].get(layer, (0, 0, 0, 0)))]
        table[index[a], :, index[b]] = table[index[b], :, index[a]] = column
    reach, radius = table[:, REACH, :count].copy(), np.zeros((count, count))
    for (first, second, _, _), rate, within in zip(
        s.channel_species.reshape(-1, 4), s.channel_rate, s.channel_radius, strict=True
    ):
        if second >= 0 and rate:
            table[second, PAIR_RATE, first] += rate
            radius[second, first] = max(radius[second, first], within)
    lengths = np.concatenate([[t.cutoff for pair in stacked for t in pair.terms], radius[radius > 0]])
    s.wide = s.quantum.max() > COARSEST_QUANTUM * lengths.min(initial=math.inf)
    reach = np.maximum(reach, radius)
    if s.state_count:
        reach[*s.state_species] = max([reach[*s.state_species], *s.state_edges])
    reach = np.maximum(reach, reach.T)
    table[:, REACH] = ABSENT
    table[:, REACH, :count] = np.where(reach > 0, reach, ABSENT)
    table[:, RADIUS_SQUARED, :count] = radius**2
    s.pair_table = table
    s.splines = s.splines32 = model.pairs.splines
    _load_kinds(s, table[:, :, :count])
    return reach


def _load_kinds(s: State, table: Array) -> None:
    """A pair's rate is bounded alike for both of its particles, and counts for those that start any."""
    s.starts_pairs = _per_species(s, np.sign(table[:, PAIR_RATE].max(axis=0)))
    s.pairs_react = s.starts_pairs.any()
    quads = np.zeros((1 + s.layers, s.vacant, s.vacant, QUAD))
    quads[0, :, :, 0], quads[0, :, :, 1] = table[:, RADIUS_SQUARED] * (1 + 1e-5), table[:, PAIR_RATE]
    quads[0] = np.maximum(quads[0], quads[0].swapaxes(0, 1))
    quads[1:] = table[:, FIRST_TERM:].reshape(s.vacant, s.layers, TERM_ROWS, s.vacant).transpose(1, 0, 3, 2)
    s.kind_quads = by_kind = quads.reshape(1 + s.layers, -1, QUAD)
    s.kind_rows = by_kind[:, np.arange(WIDTH) % s.vacant**2].swapaxes(1, 2)


def _load_species(s: State, model: Model, reach: Array) -> None:
    config = model.config
    sigma = np.array(
        [step_length(config.diffusion(name), config.run.timestep or 0) for name in model.species]
    )
    s.sigma_of, s.largest_sigma = _per_species(s, sigma), sigma.max()
    s.pair_sigma = max(np.hypot.outer(sigma, sigma)[reach > 0].max(initial=0), 1e-100)
    solo = np.zeros(s.stride)
    for (first, second, _, _), rate in zip(s.channel_species.reshape(-1, 4), s.channel_rate, strict=True):
        solo[first] += rate * (first >= 0 > second)
    s.solo_rate = solo * (1 + 1e-6)
    ranges = [max(model.pairs[a, b].reach for b in model.species) or max(model.box) for a in model.species]
    s.drift_limit = _per_species(s, np.square(ranges), 1.0)
    sizes = _sizes(reach, [config.count(name) or 0 for name in model.species])
    present = reach.any(axis=1)
    smallest = sizes[present].min() if present.any() else 0.0
    s.contact = (2 * smallest + 1e-5 * sizes.max() + 8 * float(s.quantum.max())) * present.any()
    s.bulk_of = _per_species(s, np.where(present, sizes - smallest + 1e-6 * smallest + 1e-30, ABSENT), ABSENT)
    _load_coarse_grid(s, reach)


def _load_coarse_grid(s: State, reach: Array) -> None:
    """The margin covers the rounding of two particles' coordinates, and of their weighted difference."""
    sizes = np.maximum(s.bulk_of.astype(float) + s.contact / 2, 0)
    cycle = max(COARSE_CYCLE * reach[reach > 0].min(initial=math.inf), 32 * sizes.max())
    s.windings = np.clip(np.ceil(s.span / cycle), 1, 2**16)
    points = s.span / s.windings / 2**16
    unit = max(points.max(), sizes.max() / LARGEST_SIZE)
    s.per_coarse, s.per_size, s.stretched = 1 / points, 1 / unit, (points != unit).any()
    weights = np.minimum(2**15 * np.append(points / unit, 1), 2**15 - 1).astype(int)
    s.coarse_weights = weights[::2] | weights[1::2] << 16
    s.size_of = np.where(sizes > 0, np.ceil(sizes / unit) + (4 if s.stretched else 2), 0)
    s.size_room = 2**15 - 1 - s.size_of.max()


def _sizes(reach: Array, counts: list[int]) -> Array:
    """Radii ρ with ρᵢ + ρⱼ ≥ reach for every pair. A shortfall is made up mostly by the rarer species."""
    sizes = np.diag(reach) / 2
    for i, j in zip(*np.nonzero(np.triu(reach, 1)), strict=True):
        shortfall, share = (
            max(reach[i, j] - sizes[i] - sizes[j], 0),
            (counts[j] + 1) / (counts[i] + counts[j] + 2),
        )
        sizes[i], sizes[j] = sizes[i] + shortfall * share, sizes[j] + shortfall * (1 - share)
    return sizes
