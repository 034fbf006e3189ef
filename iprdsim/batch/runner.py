"""Run one task: blocks of steps, with frames, checkpoints and a look at the clock between them."""

import contextlib
import importlib.metadata
import math
import platform
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from iprdsim.batch.calibrated import with_calibration
from iprdsim.batch.planning import Task, already_exists, check_resumable
from iprdsim.batch.starts import given_positions
from iprdsim.batch.stopping import Stop
from iprdsim.config import units
from iprdsim.config.overrides import with_value
from iprdsim.config.study import located
from iprdsim.config.validation import validate
from iprdsim.errors import SimulationError, Stopped
from iprdsim.model import timestep
from iprdsim.model.placement import place
from iprdsim.model.system import Model, build_model
from iprdsim.storage import layout
from iprdsim.storage.layout import Description
from iprdsim.storage.lock import locked
from iprdsim.storage.reader import StoredRun
from iprdsim.storage.store import Store, remove_output, remove_parts
from iprdsim.storage.writer import Writer
from iprdsim.version import __version__

if TYPE_CHECKING:
    from iprdsim.engine.simulation import Runaway

BLOCK_SECONDS = 0.1


@dataclass(frozen=True)
class Listener:
    """Hears how a run is going. Levels are "info", "note", "warning" and "error"."""

    say: Callable[[str, str], None] = lambda level, text: None
    progress: Callable[[str, int, int, str], None] = lambda label, done, total, unit: None


@dataclass(frozen=True)
class Settings:
    threads: int
    overwrite: bool
    resume: bool
    stop: Stop


def load_engine(stop: Stop, listener: Listener) -> None:
    """Compile in a thread, so that a signal is answered meanwhile."""
    from iprdsim.engine.compiled import engine

    def load() -> None:
        with contextlib.suppress(Exception):  # the next call of `engine` raises it again, where it is seen
            engine(lambda text: listener.say("info", text))

    loader = threading.Thread(target=load, name="compiler", daemon=True)
    loader.start()
    while loader.is_alive():
        loader.join(0.1)
        if loader.is_alive() and (reason := stop.reason()):
            raise Stopped(f"stopped by {reason} while loading the kernels; continue with --resume")


def run_task(task: Task, settings: Settings, listener: Listener) -> None:
    """Returns when the task's output is complete; raises an IprdsimError otherwise."""
    try:
        start = None if settings.resume and layout.exists(task.output) else _Start(task)
        task.output.parent.mkdir(parents=True, exist_ok=True)
        with locked(task.output, settings.stop.keep_going) as confirm_lock:
            earlier = _earlier_run(task, settings)
            if earlier and earlier.status == layout.COMPLETE and earlier.step == validate(task.tree).steps:
                remove_parts(task.output)
                listener.say("info", f"{task.output} is already complete")
                return
            load_engine(settings.stop, listener)
            with contextlib.closing(
                _Run(task, settings, listener, confirm_lock, earlier or start or _Start(task))
            ) as run:
                del start
                run.proceed()
    except OSError as error:
        raise SimulationError(
            f"cannot write {task.output}: {error.strerror or error}. The last checkpoint, if there is one, "
            "is intact; make room and continue with --resume"
        ) from None
    except MemoryError:
        raise SimulationError(f"out of memory; the last checkpoint of {task.output} is intact") from None


def _earlier_run(task: Task, settings: Settings) -> StoredRun | None:
    if settings.overwrite or not layout.exists(task.output):
        return None
    if not settings.resume:
        raise already_exists(task.output)
    earlier = StoredRun(task.output)
    check_resumable(earlier, validate(task.tree))
    if earlier.status == layout.FAILED:
        raise SimulationError(earlier.failure)
    return earlier


def _resolved(task: Task, seed: int, observe_every: int) -> tuple[Model, dict[str, Any]]:
    tree = with_value(
        with_value(task.tree, ("run", "seed"), seed), ("output", "observe_every"), observe_every
    )
    model = build_model(validate(tree))
    return model, with_calibration(tree, model)


class _Start:
    """A task's first positions. Its random stream depends on the seed, the point and the replica."""

    def __init__(self, task: Task) -> None:
        config = validate(task.tree)
        self.was_drawn = config.run.seed is None
        seed = task.drawn_seed if config.run.seed is None else config.run.seed
        self.model, self.tree = _resolved(task, seed, config.observe_every)
        self.random = np.random.default_rng(
            np.random.SeedSequence(seed, spawn_key=(task.point, task.replica))
        )
        with located(task.source, task.parameters):
            self.particles: list[Any] = [
                *place(self.model, given_positions(config, task.folder), self.random)
            ]


def check_start(task: Task) -> None:
    _Start(task)


def _software() -> dict[str, str]:
    from iprdsim.engine.compiled import cpu_name

    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "numba", "h5py")}
    return {"iprdsim": __version__, "python": platform.python_version(), **libraries, "cpu": cpu_name()}


class _Run:
    def __init__(
        self,
        task: Task,
        settings: Settings,
        listener: Listener,
        confirm_lock: Callable[[], None],
        origin: StoredRun | _Start,
    ) -> None:
        from iprdsim.engine.simulation import Simulation

        self.output, self.stop, self.listener, self.confirm_lock = (
            task.output,
            settings.stop,
            listener,
            confirm_lock,
        )
        earlier = origin if isinstance(origin, StoredRun) else None
        if isinstance(origin, StoredRun):
            self.model, tree = _resolved(task, origin.config.run.seed or 0, origin.config.observe_every)
            self.simulation: Simulation = Simulation(self.model, settings.threads)
            with origin.restart_state() as state:
                self.simulation.restore(state)
            listener.say("info", f"resuming {task.output} at step {origin.step:,}")
        else:
            self.model, tree = origin.model, origin.tree
            self.simulation = Simulation(self.model, settings.threads)
            self.simulation.start(origin.particles.pop(0), origin.particles.pop(0), origin.random)
            if origin.was_drawn:
                listener.say("note", f"no run.seed was given; using seed {task.drawn_seed}")
            remove_output(task.output)
        self.config, self.is_fresh = self.model.config, earlier is None
        description = Description(tree, task.point, task.replica, task.parameters, _software())
        self.store = Store(task.output, description, self.simulation.state.particles, earlier)

    def close(self) -> None:
        self.store.close()

    def proceed(self) -> None:
        if self.is_fresh:
            if self.simulation.step == 0:
                self.store.writer.append_frame(0, self.simulation.frame())
            self._checkpoint()
        runaway = self._advance()
        self._checkpoint()
        failure = self._explain(runaway) if runaway else ""
        self.confirm_lock()
        if not self.store.merge(self._add_closing_rows, failure, self.stop.keep_going):
            raise self._stopped()
        if failure:
            raise SimulationError(failure)
        self.listener.say("info", f"wrote {self.output}")

    def _advance(self) -> "Runaway | None":
        simulation, config, budget = self.simulation, self.config, 1
        saved_at, stop_heard = time.monotonic(), math.inf
        while True:
            frame_at, began = self._next_frame(), time.monotonic()
            runaway = simulation.advance(int(min(frame_at, config.steps)), budget)
            now = time.monotonic()
            if simulation.state.budget <= 0 or now - began > 2 * BLOCK_SECONDS:
                done = budget - simulation.state.budget
                budget = max(1, int(done * min(BLOCK_SECONDS / max(now - began, 1e-9), 8)))
            if simulation.buffers_are_filling:
                self._drain(self.store.writer)
            if not simulation.between_steps:
                stop_heard = min(stop_heard, now) if self.stop.reason() else math.inf
                if now - stop_heard > 1:
                    raise Stopped(f"{self.output} was stopped within a long step; its last checkpoint holds")
                continue
            if simulation.step == frame_at:
                self.store.writer.append_frame(simulation.step, simulation.frame())
            warmup = config.run.warmup_steps
            self.listener.progress(self.output.name, simulation.step + warmup, config.steps + warmup, "steps")
            if runaway or (simulation.step == config.steps and not simulation.sample_is_due):
                return runaway
            if self.stop.reason():
                self._checkpoint()
                raise self._stopped()
            if now - saved_at >= config.run.checkpoint_seconds:
                self._checkpoint()
                saved_at = time.monotonic()

    def _next_frame(self) -> float:
        step, every = self.simulation.step, self.config.output.trajectory_every
        return 0 if step < 0 else (step // every + 1) * every if every else math.inf

    def _drain(self, writer: Writer) -> None:
        writer.append(layout.SAMPLES, self.simulation.take_samples())
        writer.append(layout.EVENTS, self.simulation.take_events())

    def _checkpoint(self) -> None:
        self.confirm_lock()
        self._drain(self.store.writer)
        self.store.checkpoint(self.simulation.snapshot())

    def _add_closing_rows(self, writer: Writer) -> None:
        """The last step gets a sample and a frame, even where it falls between their strides."""
        step, every = self.simulation.step, self.config.output.trajectory_every
        if step > 0 and step % self.config.observe_every:
            self.simulation.sample_now()
            self._drain(writer)
        if step < 0 or (step % every if every else step):
            writer.append_frame(step, self.simulation.frame())

    def _stopped(self) -> Stopped:
        where = f"step {self.simulation.step:,} of {self.config.steps:,}"
        return Stopped(
            f"{self.output} was stopped by {self.stop.reason()} at {where}; continue with --resume"
        )

    def _explain(self, runaway: "Runaway") -> str:
        config, step, show = self.config, self.simulation.step, self.config.units.show
        now = config.run.timestep or 0
        shorter = min(timestep.longest_step(self.model, config.run.integrator).longest, now / 4)
        where = f"step {step:,}" if step >= 0 else f"warm-up step {step + config.run.warmup_steps:,}"
        what = "has a force that is not finite"
        if np.isfinite(runaway.drift):
            drift, limit = (show(length, units.LENGTH, 3) for length in (runaway.drift, runaway.limit))
            what = f"would drift by {drift} in one step, beyond its interaction range of {limit}"
        return (
            f"the run blew up at {where}: a particle of species {runaway.species} {what}. Try run.timestep = "
            f"{show(timestep.rounded_down(shorter), units.TIME)}, and check that no given start or unchecked "
            f"reaction puts particles inside a hard core. What was computed is kept in {self.output}"
        )
