"""The state that every kernel works on.

Particles live in slots. Sixteen slots make a cluster, one particle per SIMD lane, and sixteen clusters
make a group. An array of vectors holds a cluster's sixteen x, then its y, then its z. An array
of quads holds four numbers per slot, side by side.
"""

from iprdsim.engine.struct import Bytes, Doubles, FixedFloat, FixedInt, Longs, Shorts, Singles, Struct, Words

WIDTH, QUAD = 16, 4
GROUP = WIDTH * WIDTH
GROUP_FILL = GROUP - WIDTH  # sorting leaves each group's last cluster empty, for new particles
FEW = 8  # up to this many particles take the scalar path
CACHED_GROUPS = 24  # more than this outgrow a core's own cache, and are worth prefetching
ABSENT = -1e30  # the size of what nothing can touch

# The commands of `dispatch`, and why ADVANCE returned.
ADVANCE, START, RESTORE, SAMPLE, HELP = range(5)
PAUSED, DRAIN, GROW, BLOWN_UP = range(4)

# Rows of the pair table. Each layer then has a term's cutoff, a, b and shift.
REACH, RADIUS_SQUARED, PAIR_RATE, FIRST_TERM = range(4)
TERM_ROWS = 4

# Sizes of buffers, and of their rows.
UNIFORM_BLOCK, NORMAL_BLOCK = 2 * WIDTH, 16 * WIDTH
SAMPLE_HEAD, EVENT_NUMBERS, EVENT_PLACES = 3, 6, 4
SHORTLIST_ROWS = 7
FULL_BATCH, NEIGHBOURS_AT_ONCE = 512, 256
MASK_ROOM = NEIGHBOURS_AT_ONCE + 2 * WIDTH
PAIR_ROOM = FULL_BATCH + (NEIGHBOURS_AT_ONCE + 5) * WIDTH

# Counters in State.control, a cache line apart. From CLAIMS on, each piece has the last job that took it.
LINE = 8
JOBS, DONE, DISMISSED, CLAIMS = range(0, 4 * LINE, LINE)
PIECES_PER_THREAD = 24


class State(Struct):
    # The box, per axis.
    edge: Doubles
    period: Doubles  # the edge, or 0 where the faces reflect
    per_period: Doubles
    span: Doubles  # the length that the 2³² grid points cover: the period, or over twice a closed edge
    per_span: Doubles
    quantum: Singles  # span / 2³²
    walls: FixedInt
    wide: FixedInt  # the grid is too coarse for forces, so they come from the positions

    # The coarse grid. A size is in the unit of its widest axis, or in a longer one.
    windings: Words  # how many times the 2¹⁶ points are laid along the span
    per_coarse: Doubles  # points per length
    per_size: FixedFloat
    size_room: FixedFloat  # what can be added to any size within 15 bits
    stretched: FixedInt  # the units differ
    coarse_weights: Words  # pairs of 16-bit factors that make them equal: x and y, z and size

    # Species. Tables have `stride` columns; the one after the last species stands for a vacant slot.
    vacant: FixedInt
    stride: FixedInt
    sigma_of: Singles  # √(2Dτ)
    bulk_of: Singles  # two particles interact within contact + both their bulks
    size_of: Words  # bulk + contact/2 on the coarse grid, with a margin; 0 if nothing touches it
    solo_rate: Singles  # the sum of a particle's own reaction rates
    starts_pairs: Singles  # 1 if it is the first reactant of a pair, else 0
    drift_limit: Singles  # squared
    contact: FixedFloat
    pair_sigma: FixedFloat  # the largest √(2(D₁ + D₂)τ) of an interacting pair
    largest_sigma: FixedFloat

    # Pairs of species: [species j][row][species i].
    rows: FixedInt
    layers: FixedInt
    layer_form: Longs
    pair_table: Doubles
    splines: Doubles
    splines32: Singles

    # The same by kind of pair, i·species + j, in blocks: radius² and rate for either order, then each layer.
    kind_quads: Singles  # [block][kind][4]
    kind_rows: Singles  # [block][4][the first sixteen kinds]
    pairs_react: FixedInt

    field_count: FixedInt
    fields: Doubles  # rows of model/geometry.py
    field_acts: Singles  # [field][species]: 1 or 0

    # Reaction channels, sorted by first reactant, with sources last.
    channel_count: FixedInt
    first_channel: Longs  # per species
    channel_species: Longs  # two reactants, two products; -1 for none
    channel_keeps: Longs  # per product
    channel_rate: Doubles
    channel_radius: Doubles
    channel_weight: Doubles
    channel_log_odds: Doubles  # NaN: always accepted
    envelope_start: Longs  # per channel, into `envelope`
    envelope: Doubles  # per shell: cumulative share, inner radius, outer radius, height
    source_rate: FixedFloat

    # The one pair whose states are counted.
    state_count: FixedInt
    state_edges: Doubles
    state_species: Longs  # first, second
    state_slots: Longs
    pair_state: int

    # Choices.
    remembers_noise: FixedInt  # Leimkuhler-Matthews
    leaps: FixedInt
    logs_events: FixedInt
    observe_every: FixedInt
    key: Longs

    # Particles, per slot.
    position: Doubles  # within the box at the last sorting, and continuous since
    image: Words
    species: Words
    identity: Longs
    force: Singles  # quads, with the rate of pair reactions; after the groups in use, a dump for each thread
    noise: Singles  # ξ + σF/2, which reactions leave unchanged
    hazard: Singles  # an upper bound on the rate of the reactions that this particle starts
    fine: Words  # quads: x, y and z in fixed point, and the species
    coarse_xy: Words
    coarse_zr: Words  # z, and the species' size
    counts: Longs  # per species
    particles: int
    groups: int
    group_capacity: FixedInt
    next_identity: int

    # The tree over clusters: sixteen children a node, and level 0 is the clusters.
    levels: int
    level_start: Longs
    boxes: Singles  # per sixteen nodes: centre x, y, z, then half edge x, y, z
    hazard_sum: Doubles
    sort_at: int

    # Time.
    step: int
    reacting: int  # the diffusion half of `step` is done
    phase: float  # how far its reaction half has got, from 0 to 1
    clock: float  # the hazard still to pass before the next candidate
    until: FixedInt
    budget: int
    leap: int  # how many steps the current move covers
    apart: int  # no pair can be in range after it
    leap_at: int
    leap_pause: int
    just_moved: int
    changed: int
    was_few: int
    suspect: int  # some drift may be too long
    culprit: int  # the species whose drift is
    culprit_drift: float

    # Random streams for scalar code.
    uniforms_drawn: int
    normals_drawn: int
    uniforms: Doubles
    normals: Singles

    # Running totals, as of tally_step + tally_phase; tally.py has the layout.
    tally: Doubles
    tally_size: FixedInt
    tally_step: int
    tally_phase: float
    energy: float
    virial: float

    # Output buffers.
    next_sample: int
    samples: Doubles
    sample_count: int
    sample_capacity: FixedInt
    event_numbers: Longs  # step, channel, two reactants, two products
    event_places: Doubles  # phase, x, y, z
    event_count: int
    event_capacity: FixedInt

    # Scratch, with a stretch for each thread.
    node_lists: Words
    shortlists: Words
    neighbour_lists: Words
    pair_masks: Shorts
    pair_lists: Words
    pair_quads: Singles
    group_noise: Singles
    mail: Singles
    mail_addresses: Words
    mail_counts: Longs
    mail_capacity: FixedInt  # per thread

    # Other scratch.
    mail_spans: Longs  # per piece: where its mail starts and ends
    mail_overflowed: int
    waves: int
    lane_reaches: Doubles
    group_sums: Doubles
    entries: Words
    first_entry: Longs  # per group
    staging: Doubles
    stale: Words  # clusters whose forces a reaction has outdated
    stale_count: int
    is_stale: Bytes
    few_force: Doubles
    set_bits: Bytes  # for each byte, the places of its ones

    most_threads: FixedInt
    threads: FixedInt
    job: int
    job_detail: int  # the wave to sum, the depth of the cells to split, or the array to stage
    control: Longs
