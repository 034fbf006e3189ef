"""A running system as Python sees it: its start, its threads and its snapshots."""

import math
import threading
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from iprdsim.engine import arrays, tables
from iprdsim.engine.arrays import Arrays
from iprdsim.engine.buffers import Buffers
from iprdsim.engine.staffing import Staffing
from iprdsim.engine.state import (
    ADVANCE,
    BLOWN_UP,
    DISMISSED,
    GROUP_FILL,
    GROW,
    HELP,
    RESTORE,
    SAMPLE,
    START,
    State,
)
from iprdsim.model.system import Model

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
        from iprdsim.engine.compiled import engine  # loads LLVM, which only a run needs

        self.model, self._staffing = model, Staffing(threads)
        self.state = s = State()
        self._dispatch = engine()
        tables.load_model(s, model)
        arrays.reserve_scratch(s, threads)
        self.buffers = Buffers(s, model)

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
        arrays.fill(s, np.arange(count), particles)
        self._call(START)

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        s = self.state
        for name in _KEPT:
            setattr(s, name, snapshot[name][()])
        s.key, s.tally, s.suspect = snapshot["key"][()], snapshot["tally"][()], 1
        arrays.fill(s, snapshot["slot"][()], snapshot)
        self._call(RESTORE)

    def snapshot(self) -> Arrays:
        """All that `restore` needs. Only between steps."""
        s, slots = self.state, arrays.occupied_slots(self.state)
        names = ["position", "image", "species", "identity", "force"] + ["noise"] * s.remembers_noise
        numbers = {name: np.array(getattr(s, name)) for name in (*_KEPT, "key", "tally")}
        return numbers | {"slot": slots} | {name: arrays.per_particle(s, name, slots) for name in names}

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
        s.until, s.budget, began = until, budget, time.perf_counter()
        status = self._advance_with_helpers()
        self._staffing.record(s.particles, budget - s.budget, time.perf_counter() - began)
        if status == GROW:
            arrays.grow(s, s.group_capacity)
        return self._runaway() if status == BLOWN_UP else None

    def _advance_with_helpers(self) -> int:
        s = self.state
        s.threads = self._staffing.threads_for(s.particles)
        s.control[:] = 0
        arrays.share_mail(s)
        helpers = [threading.Thread(target=self._call, args=(HELP, n)) for n in range(1, s.threads)]
        try:
            for helper in helpers:
                helper.start()
            return self._call(ADVANCE)
        finally:
            s.control[DISMISSED] = 1
            for helper in helpers:
                if helper.ident:
                    helper.join()

    def sample_now(self) -> None:
        self._call(SAMPLE)

    def frame(self) -> Arrays:
        """The particles in order of id, wrapped into the box."""
        slots = arrays.occupied_slots(self.state)
        slots = slots[np.argsort(self.state.identity[slots])]
        position, image = (
            arrays.per_particle(self.state, "position", slots),
            arrays.per_particle(self.state, "image", slots),
        )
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

    def _call(self, command: int, thread: int = 0) -> int:
        return self._dispatch(self.state.address, command, thread)

    def _runaway(self) -> Runaway:
        s = self.state
        return Runaway(self.model.species[s.culprit], s.culprit_drift, math.sqrt(s.drift_limit[s.culprit]))
