"""A running system as Python sees it: memory, threads, output buffers and snapshots."""

import math
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from iprdsim.engine import tables
from iprdsim.engine.compiled import engine
from iprdsim.engine.state import (
    ADVANCE,
    BLOWN_UP,
    CLAIMS,
    DISMISSED,
    EVENT_NUMBERS,
    EVENT_PLACES,
    GROUP,
    GROUP_FILL,
    GROW,
    HELP,
    LINE,
    NEIGHBOURS_AT_ONCE,
    NORMAL_BLOCK,
    PAIR_ROOM,
    PIECES_PER_THREAD,
    QUAD,
    RESTORE,
    SAMPLE,
    SAMPLE_HEAD,
    SHORTLIST_ROWS,
    START,
    UNIFORM_BLOCK,
    WIDTH,
    State,
)
from iprdsim.model.system import Model

Arrays = dict[str, NDArray[Any]]

PARTICLES_PER_THREAD = 1500  # with fewer, a thread costs more than it brings
BUFFER_BYTES = 2_000_000

# Numbers per slot.
_PER_SLOT = {"position": 3, "image": 3, "species": 1, "identity": 1, "force": QUAD, "noise": 3, "hazard": 1}
_PER_SLOT |= {"fine": QUAD, "coarse_xy": 1, "coarse_zr": 1}
_SCRATCH_PER_SLOT = {"entries": 4, "staging": 3}

# All that a continuation needs beside the particles and the tally; the rest follows from these.
_KEPT = ["step", "clock", "next_identity", "next_sample", "uniforms_drawn", "normals_drawn"]
_KEPT += ["tally_step", "tally_phase", "groups", "sort_at", "leap_at", "leap_pause"]


class Runaway(NamedTuple):
    """A particle whose next move would be too long."""

    species: str
    drift: float
    limit: float


class Simulation:
    def __init__(self, model: Model, threads: int = 1) -> None:
        self.model, self.most_threads = model, threads
        self.state = s = State()
        self._dispatch = engine()
        self._channels = tables.ordered_channels(model)
        self._timestep = model.config.run.timestep or 0.0
        tables.load_model(s, model)
        s.tally_size = s.vacant + 3 * s.channel_count + s.state_count * (1 + s.state_count)
        self._sample_size = SAMPLE_HEAD + s.vacant + s.tally_size
        s.sample_capacity = BUFFER_BYTES // (8 * self._sample_size) + 2
        s.event_capacity = BUFFER_BYTES // (8 * (EVENT_NUMBERS + EVENT_PLACES))
        sizes = {
            "tally": s.tally_size,
            "samples": (s.sample_capacity + 1) * self._sample_size,
            "event_numbers": s.event_capacity * EVENT_NUMBERS,
            "event_places": s.event_capacity * EVENT_PLACES,
            "uniforms": UNIFORM_BLOCK,
            "normals": NORMAL_BLOCK,
            "level_start": 16,
            "few_force": 4 * WIDTH,
            "control": CLAIMS + LINE * PIECES_PER_THREAD * threads,
            "pair_masks": threads * (NEIGHBOURS_AT_ONCE + 2 * WIDTH),
            "pair_lists": threads * 4 * PAIR_ROOM,
            "pair_quads": threads * QUAD * PAIR_ROOM,
            "group_noise": threads * 6 * GROUP,
            "mail_counts": threads * LINE,
            "mail_spans": threads * 2 * PIECES_PER_THREAD,
            "pair_rows": s.vacant * s.rows * WIDTH,
        }
        s.allocate(sizes)
        s.set_bits = [([n for n in range(8) if byte >> n & 1] + [0] * 8)[:8] for byte in range(256)]
        s.threads = 1

    def start(self, position: NDArray[Any], species: NDArray[Any], random: np.random.Generator) -> None:
        """Begin with these particles, at the first step of the warm-up."""
        s, count = self.state, len(species)
        s.key = random.integers(2**32, size=2)
        s.clock, s.next_identity = random.exponential(), count
        s.step = s.leap_at = -self.model.config.run.warmup_steps
        s.groups = max(1, -(-count // GROUP_FILL))
        particles = {"position": position, "species": species, "identity": np.arange(count)}
        if s.remembers_noise:
            particles["noise"] = random.standard_normal((count, 3), np.float32)
        self._fill(np.arange(count), particles)
        self._call(START)

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        s = self.state
        for name in _KEPT:
            setattr(s, name, snapshot[name][()])
        s.key, s.tally, s.suspect = snapshot["key"][()], snapshot["tally"][()], 1
        self._fill(snapshot["slot"][()], snapshot)
        self._call(RESTORE)

    def snapshot(self) -> Arrays:
        """All that `restore` needs. Only between steps."""
        s, slots = self.state, self._slots()
        names = ["position", "image", "species", "identity", "force"] + ["noise"] * s.remembers_noise
        numbers = {name: np.array(getattr(s, name)) for name in (*_KEPT, "key", "tally")}
        return (
            numbers
            | {"slot": slots.astype(np.int32)}
            | {name: self.per_particle(name, slots) for name in names}
        )

    @property
    def step(self) -> int:
        return self.state.step

    @property
    def between_steps(self) -> bool:
        return not self.state.reacting

    @property
    def sample_is_due(self) -> bool:
        return self.state.step == self.state.next_sample

    def advance(self, until: int, budget: int) -> Runaway | None:
        """Go on towards step `until`, for at most `budget` moves; a full buffer ends the call sooner."""
        s = self.state
        s.until, s.budget = until, budget
        s.threads = max(1, min(self.most_threads, s.particles // PARTICLES_PER_THREAD))
        s.control[:] = 0
        if s.threads > 1 and (s.mail_overflowed or not s.mail_capacity):
            self._reserve_mail(max(4 * s.mail_capacity, PAIR_ROOM + s.particles // s.threads))
        helpers = [threading.Thread(target=self._call, args=(HELP, n)) for n in range(1, s.threads)]
        try:
            for helper in helpers:
                helper.start()
            status = self._call(ADVANCE)
        finally:
            s.control[DISMISSED] = 1
            for helper in helpers:
                if helper.ident:
                    helper.join()
        if status == GROW:
            self._reserve(s.group_capacity * 3 // 2 + 1)
        return self._runaway() if status == BLOWN_UP else None

    def sample_now(self) -> None:
        self._call(SAMPLE)

    def take_samples(self) -> Arrays:
        """Empty the buffer of samples, into the model's units and its order of reactions."""
        s, config = self.state, self.model.config
        rows = s.samples[: s.sample_count * self._sample_size].reshape(-1, self._sample_size).copy()
        s.sample_count = 0
        sizes = [SAMPLE_HEAD, s.vacant, s.vacant, *[s.channel_count] * 3, s.state_count]
        head, counts, integrals, exposure, proposals, events, occupancy, transitions = np.split(
            rows, np.cumsum(sizes), 1
        )
        step, energy, virial = head.T
        kT = config.system.thermal_energy
        return {
            "step": step.astype(np.int64),
            "time": step * self._timestep,
            "energy": energy * kT,
            "pressure": pressure(counts.sum(axis=1), virial, kT, config.system.volume),
            "counts": counts.astype(np.int64),
            "count_integrals": integrals * self._timestep,
            "exposure": self._by_reaction(exposure) * self._timestep,
            "proposals": self._by_reaction(proposals).astype(np.int64),
            "events": self._by_reaction(events).astype(np.int64),
            "state_time": occupancy * self._timestep,
            "transitions": transitions.reshape(len(rows), s.state_count, s.state_count).astype(np.int64),
        }

    def take_events(self) -> Arrays:
        s = self.state
        numbers = s.event_numbers[: s.event_count * EVENT_NUMBERS].reshape(-1, EVENT_NUMBERS).copy()
        places = s.event_places[: s.event_count * EVENT_PLACES].reshape(-1, EVENT_PLACES).copy()
        s.event_count = 0
        return {
            "step": numbers[:, 0] + 1,
            "time": (numbers[:, 0] + places[:, 0]) * self._timestep,
            "reaction": np.array([c.reaction for c in self._channels], np.int32)[numbers[:, 1]],
            "direction": np.array([-1 if c.backward else 1 for c in self._channels], np.int8)[numbers[:, 1]],
            "position": places[:, 1:],
            "reactants": self._as_written(numbers[:, 1], numbers[:, 2:4], "reactants"),
            "products": self._as_written(numbers[:, 1], numbers[:, 4:6], "products"),
        }

    @property
    def buffers_are_filling(self) -> bool:
        s = self.state
        return 2 * s.event_count > s.event_capacity or 2 * s.sample_count > s.sample_capacity

    def frame(self) -> Arrays:
        """The particles in order of id, wrapped into the box."""
        slots = self._slots()
        slots = slots[np.argsort(self.state.identity[slots])]
        position, image = self.per_particle("position", slots), self.per_particle("image", slots)
        for axis in range(3):
            turns = np.rint(position[:, axis] * self.state.per_period[axis])
            position[:, axis] -= turns * self.state.period[axis]
            image[:, axis] += turns.astype(np.int32)
        return {
            "position": position,
            "image": image,
            "id": self.state.identity[slots],
            "species": self.state.species[slots],
        }

    def per_particle(self, name: str, slots: NDArray[Any]) -> NDArray[Any]:
        array, index = self._indexed(name, slots)
        return array[index]

    def _indexed(self, name: str, slots: NDArray[Any]) -> tuple[NDArray[Any], Any]:
        """A view of a field, and the index that picks a number or a vector for each of the slots."""
        array = getattr(self.state, name)
        if _PER_SLOT[name] == 3:
            return array.reshape(-1, 3, WIDTH), (slots >> 4, slice(None), slots & 15)
        return array if _PER_SLOT[name] == 1 else array.reshape(-1, QUAD)[:, :3], slots

    def _slots(self) -> NDArray[Any]:
        return np.flatnonzero(self.state.species[: self.state.groups * GROUP] != self.state.vacant).astype(
            np.int32
        )

    def _call(self, command: int, thread: int = 0) -> int:
        return self._dispatch(self.state.address, command, thread)

    def _fill(self, slots: NDArray[Any], particles: Mapping[str, Any]) -> None:
        s = self.state
        self._reserve(max(s.groups, len(slots) // GROUP_FILL) * 3 // 2 + 1)
        s.species[: s.groups * GROUP] = s.vacant
        for name in _PER_SLOT.keys() & particles.keys():
            array, index = self._indexed(name, slots)
            array[index] = particles[name][()]
        s.particles, s.counts = len(slots), np.bincount(s.species[slots], minlength=s.vacant)

    def _reserve(self, groups: int) -> None:
        """Make room for this many groups, keeping all that is there."""
        s, nodes = self.state, 18 * groups + 16 * WIDTH
        kept = {name: size * groups * GROUP for name, size in _PER_SLOT.items()}
        kept |= {"boxes": 6 * nodes, "hazard_sum": nodes, "stale": groups * WIDTH, "is_stale": groups * WIDTH}
        kept["force"] += self.most_threads * WIDTH * QUAD
        old = {name: getattr(s, name) for name in kept if s.group_capacity}
        s.allocate(kept | {name: size * groups * GROUP for name, size in _SCRATCH_PER_SLOT.items()})
        for name, values in old.items():
            getattr(s, name)[: len(values)] = values
        s.allocate({"node_lists": self.most_threads * 2 * (groups + 1) * WIDTH})
        s.allocate({"shortlists": self.most_threads * 2 * SHORTLIST_ROWS * (groups + 1) * WIDTH})
        s.allocate({"neighbour_lists": self.most_threads * (groups + 1) * GROUP})
        s.group_capacity = groups

    def _reserve_mail(self, capacity: int) -> None:
        s, total = self.state, self.most_threads * capacity
        s.allocate({"mail": QUAD * total, "mail_addresses": total + WIDTH})
        s.mail_capacity, s.mail_overflowed = capacity, 0

    def _by_reaction(self, per_channel: NDArray[Any]) -> NDArray[Any]:
        """[sample, reaction, direction], forward first."""
        table = np.zeros((len(per_channel), len(self.model.calibrated), 2))
        for column, channel in enumerate(self._channels):
            table[:, channel.reaction, int(channel.backward)] = per_channel[:, column]
        return table

    def _as_written(self, channels: NDArray[Any], ids: NDArray[Any], side: str) -> NDArray[Any]:
        """Put ids in the order of the user's equation, which a channel may have swapped."""
        equations = [reaction.equation for reaction in self.model.config.reactions.values()]
        swapped = [getattr(c, side) not in equations[c.reaction][:2] for c in self._channels]
        return np.where(np.array(swapped, bool)[channels, None], ids[:, ::-1], ids)

    def _runaway(self) -> Runaway:
        s = self.state
        return Runaway(self.model.species[s.culprit], s.culprit_drift, math.sqrt(s.drift_limit[s.culprit]))


def pressure(particles: Any, virial: Any, kT: float, volume: float) -> Any:
    """P = (N kT + ⅓ Σ r·F) / V  [energy/length³], with the virial Σ r·F in kT."""
    return (particles + virial / 3) * kT / volume
