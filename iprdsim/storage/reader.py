"""Read an output, whether it is one finished file or still in parts."""

import contextlib
import math
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

from iprdsim.config.problems import ConfigProblems
from iprdsim.errors import InputError
from iprdsim.storage import layout
from iprdsim.storage.layout import Arrays, Description

READ_BYTES = 2_000_000

Result = TypeVar("Result")


class OutputMoved(InputError):
    """A run merged its parts while they were being read; opening it again will work."""


def read_whole(read: Callable[[], Result]) -> Result:
    """Call `read`, and again each time that a running job merges an output under it."""
    for _ in range(3):
        with contextlib.suppress(OutputMoved):
            return read()
    return read()


class Frame(NamedTuple):
    """The particles at one step, in order of id. `position + image * box` is unwrapped."""

    step: int
    time: float
    position: NDArray[np.float64]
    image: NDArray[np.int32]
    id: NDArray[np.int64]
    species: NDArray[np.int32]


@contextlib.contextmanager
def _opened(path: Path, shown_as: Path) -> Iterator[h5py.File]:
    """Published files never change, so no lock is taken, unless this process holds the file open with one."""
    try:
        try:
            file = h5py.File(path, "r", locking=False, rdcc_nbytes=1 << 18)
        except OSError as error:
            if "locking" not in str(error):
                raise
            file = h5py.File(path, "r")
        with file:
            yield file
    except FileNotFoundError:
        raise OutputMoved(f"{path} is missing, so {shown_as} cannot be read whole") from None
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied") from None
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        if path.is_file() and not h5py.is_hdf5(path):
            raise InputError(f"{path} is not an HDF5 file; expected an output of `iprdsim run`") from None
        raise InputError(f"{path} is truncated or damaged: {error}") from None


def _columns(file: h5py.File, table: str) -> dict[str, h5py.Dataset]:
    if table != layout.TRAJECTORY:
        return dict(file[table])
    times = {name: file[f"{table}/position/{name}"] for name in ("step", "time")}
    return times | {name: file[f"{table}/{name}/value"] for name in layout.FRAME_FILL}


class _Head(NamedTuple):
    description: Description
    notes: dict[str, Any]
    step: int


def _read_head(path: Path, shown_as: Path) -> _Head | None:
    try:
        with _opened(path, shown_as) as file:
            description = Description.read(file, shown_as)
            description.config  # noqa: B018  # so that a damaged config shows here
            return _Head(description, dict(file[layout.RESTART].attrs), int(file[layout.RESTART]["step"][()]))
    except OutputMoved:
        return None
    except ConfigProblems:
        raise InputError(
            f"{shown_as} holds a config that this iprdsim cannot read; upgrade iprdsim"
        ) from None


class StoredRun:
    """The data of one run up to its last checkpoint.

    A merge writes the output before it removes the checkpoint, so the checkpoint is read first, and counts
    only where it is further on than the output.
    """

    def __init__(self, path: Path) -> None:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name one of its task files")
        self.path = path
        checkpoint = _read_head(layout.checkpoint_file(path), path)
        merged = _read_head(path, path)
        if checkpoint and (merged is None or checkpoint.step > merged.step):
            head, self._state_file = checkpoint, layout.checkpoint_file(path)
            self.extends, self.parts = bool(head.notes["extends"]), int(head.notes["parts"])
        elif merged:
            head, self._state_file, self.extends, self.parts = merged, path, True, 0
        elif layout.parts_folder(path).exists():
            raise InputError(f"{path} has no checkpoint yet, so there is nothing to read")
        else:
            raise InputError(f"{path} does not exist")
        self.description, self.step = head.description, head.step
        self.config = self.description.config
        self.status, self.failure = str(head.notes["status"]), str(head.notes["failure"])
        self._files = [path] * self.extends + [layout.part_file(path, number) for number in range(self.parts)]
        self._identity = self._identify(path) if self.extends else None

    @contextlib.contextmanager
    def restart_state(self) -> Iterator[Any]:
        with _opened(self._state_file, self.path) as file:
            yield file[layout.RESTART]

    def kept_rows(self, table: str, discard: float = 0.0) -> range:
        """The rows of a table or the trajectory, less those in the first share `discard` of its steps."""
        count = last = 0
        for chunk in self.chunks(table, names=["step"]):
            count, last = count + len(chunk["step"]), int(chunk["step"].max(initial=last))
        return range(self.first_row_from(table, discard * last * (1 - 1e-12)) if discard else 0, count)

    def first_row_from(self, table: str, step: float) -> int:
        """How many rows lie before `step`."""
        return sum(int((chunk["step"] < step).sum()) for chunk in self.chunks(table, names=["step"]))

    def chunks(self, table: str, start: int = 0, names: Iterable[str] | None = None) -> Iterator[Arrays]:
        """The rows of a table or of the trajectory from `start` on, a few megabytes at a time.

        A file that has no rows gives one empty chunk.
        """
        for path in self._files:
            with _opened(path, self.path) as file:
                if path == self.path and self._identify(path) != self._identity:
                    raise OutputMoved(f"{path} changed while it was being read; try again")
                columns = _columns(file, table)
                rows = len(columns["step"])
                if path == self.path and self.parts and rows and self._is_closing(table, columns["step"][-1]):
                    rows -= 1
                wanted = {name: columns[name] for name in names or columns}
                row_bytes = sum(math.prod(data.shape[1:]) * data.dtype.itemsize for data in wanted.values())
                size = max(1, READ_BYTES // row_bytes)
                for first in range(start, max(rows, 1), size):
                    yield {name: data[first : min(first + size, rows)] for name, data in wanted.items()}
                start = max(start - rows, 0)

    def frames(self, start: int = 0) -> Iterator[Frame]:
        for chunk in self.chunks(layout.TRAJECTORY, start):
            for row, count in enumerate((chunk["id"] >= 0).sum(axis=1)):
                arrays = (chunk[name][row, :count] for name in ("position", "image", "id", "species"))
                yield Frame(int(chunk["step"][row]), float(chunk["time"][row]), *arrays)

    def last_frame(self) -> Frame | None:
        return next(self.frames(max(len(self.kept_rows(layout.TRAJECTORY)) - 1, 0)), None)

    @staticmethod
    def _identify(path: Path) -> tuple[int, int] | None:
        with contextlib.suppress(OSError):
            return (status := os.stat(path)).st_ino, status.st_mtime_ns
        return None

    def _is_closing(self, table: str, step: int) -> bool:
        """Whether a row was written only because the run ended there. An extended run leaves it out."""
        every = {
            layout.SAMPLES: self.config.observe_every,
            layout.TRAJECTORY: self.config.output.trajectory_every,
        }
        return table in every and bool(step % every[table] if every[table] else step)
