"""Write an output so that a kill at any instant loses nothing but the time since the last checkpoint.

No published file is ever changed. New data goes to a part; a checkpoint publishes that part and then a
file with the restart state and the number of parts. At the end all is merged into the output.
"""

import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from iprdsim.storage import layout
from iprdsim.storage.files import PendingFile
from iprdsim.storage.layout import Description
from iprdsim.storage.reader import StoredRun
from iprdsim.storage.writer import Writer, write_restart


def remove_parts(output: Path) -> None:
    layout.checkpoint_file(output).unlink(missing_ok=True)
    shutil.rmtree(layout.parts_folder(output), ignore_errors=True)


def remove_output(output: Path) -> None:
    remove_parts(output)
    output.unlink(missing_ok=True)


class Store:
    """The caller holds the output's lock."""

    def __init__(
        self, output: Path, description: Description, particles: int, earlier: StoredRun | None
    ) -> None:
        self.output, self._description, self._particles = output, description, particles
        self._extends, self._parts = (earlier.extends, earlier.parts) if earlier else (False, 0)
        self._writer: Writer | None = None
        if not self._parts:
            remove_parts(output)
        layout.parts_folder(output).mkdir(exist_ok=True)

    @property
    def writer(self) -> Writer:
        if self._writer is None:
            self._writer = Writer(self._scratch("part"), self._description, self._particles)
        return self._writer

    def checkpoint(self, state: Mapping[str, Any]) -> None:
        self.writer.publish(layout.part_file(self.output, self._parts))
        self._writer, self._parts = None, self._parts + 1
        pending = PendingFile(self._scratch("checkpoint"))
        try:
            with pending.writing() as file:
                self._description.write(file)
                notes = {"parts": self._parts, "extends": self._extends}
                write_restart(file, state, status=layout.UNFINISHED, failure="", **notes)
            pending.publish(layout.checkpoint_file(self.output))
        finally:
            pending.discard()

    def merge(self, closing: Callable[[Writer], None], failure: str, keep_going: Callable[[], bool]) -> bool:
        """Join all up to the last checkpoint, and what `closing` adds. Returns False if interrupted."""
        stored = StoredRun(self.output)
        merged = Writer(self._scratch("merge"), self._description, self._particles)
        try:
            for table in (layout.SAMPLES, layout.EVENTS, layout.TRAJECTORY):
                for chunk in stored.chunks(table):
                    if not keep_going():
                        return False
                    if table == layout.TRAJECTORY:
                        merged.append_frames(chunk["step"], {name: chunk[name] for name in layout.FRAME_FILL})
                    else:
                        merged.append(table, chunk)
            closing(merged)
            with stored.restart_state() as state, merged.writing() as file:
                file.copy(state, layout.RESTART, without_attrs=True)
                file[layout.RESTART].attrs.update(
                    status=layout.FAILED if failure else layout.COMPLETE, failure=failure
                )
            merged.publish(self.output)
        finally:
            merged.discard()
        remove_parts(self.output)
        return True

    def close(self) -> None:
        """Drop what came after the last checkpoint."""
        if self._writer:
            self._writer.discard()

    def _scratch(self, name: str) -> Path:
        return layout.parts_folder(self.output) / f"{name}.tmp"
