"""What a task needs, and what the machine has."""

import contextlib
import os
import shutil
from pathlib import Path
from typing import NamedTuple

from iprdsim.model.system import Model

BASE_MEMORY = 250_000_000
MEMORY_PER_PARTICLE = 300
FRAME_BYTES, STATE_BYTES, EVENT_BYTES = 48, 76, 77


class Needs(NamedTuple):
    """In bytes. The event log is a guess from the rates; the rest of the output is known."""

    memory: int
    output: int
    events: int


def needs(model: Model, counts: dict[str, int], observe_every: int) -> Needs:
    config, particles = model.config, sum(counts.values())
    every = config.output.trajectory_every
    frames = 2 + (config.steps // every if every else 0)
    states = len(config.states.edges) + 2 if config.states else 0
    sample = 8 * (4 + 2 * len(config.species) + 6 * len(config.reactions) + states * (states + 1))
    output = particles * (frames * FRAME_BYTES + STATE_BYTES) + (config.steps // observe_every + 2) * sample
    events = _event_rate(model, counts) * config.steps * (config.run.timestep or 0) * config.output.events
    return Needs(BASE_MEMORY + MEMORY_PER_PARTICLE * particles, 200_000 + output, int(events * EVENT_BYTES))


def _event_rate(model: Model, counts: dict[str, int]) -> float:
    """By mass action, with every particle of a reaction taken to be available in both directions."""
    total, volume = 0.0, model.config.system.volume
    for name, result in model.calibrated.items():
        left, right, reversible = model.config.reactions[name].equation
        pool = sum(counts[species] for species in {*left, *right}) / 2
        forward = result.k_on * volume * (pool / volume) ** len(left)
        backward = (result.k_off or 0) * volume * (pool / volume) ** len(right)
        total += 2 * min(forward, backward) if reversible else forward
    return total


def usable_cpus() -> int:
    """The CPUs that the scheduler has left to this process."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory_at_hand() -> int:
    """The machine's memory, or the limit of this process's control group where that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError):
        group = Path("/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2])
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((folder / "memory.max").read_text()))
    return min(limits)


def existing_ancestor(path: Path) -> Path:
    return next(folder for folder in path.absolute().parents if os.path.exists(folder))


def disk_at_hand(path: Path) -> int:
    return shutil.disk_usage(existing_ancestor(path)).free


def show_bytes(size: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):
        size /= 1000
        if size < 999.5 or unit == "TB":
            break
    return f"{size:.3g} {unit}"
