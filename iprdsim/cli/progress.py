"""Show how a run is going: a bar on a terminal, and a plain line now and then in a log."""

import datetime
import sys
import time
from typing import Any

from iprdsim.cli.console import console_for, is_fancy, say

LOG_SECONDS = 30.0


class ProgressDisplay:
    def __init__(self) -> None:
        self._label = ""
        self._bar: Any = None
        self._fancy = is_fancy(sys.stderr)
        self._began = self._shown = 0.0
        self._first = 0

    def __call__(self, label: str, done: int, total: int, unit: str) -> None:
        now = time.monotonic()
        if label != self._label:
            self._label, self._began, self._shown, self._first = label, now, now, done
            if self._fancy:
                self._draw(done, total, f"{done:,}/{total:,} {unit}")
        if done > self._first and now - self._shown >= (0.1 if self._fancy else LOG_SECONDS):
            self._shown, rate = now, (done - self._first) / (now - self._began)
            left = datetime.timedelta(seconds=round(min((total - done) / rate, 1e12)))
            text = f"{rate:.3g} {unit}/s, {left} left"
            if self._fancy:
                self._draw(done, total, text)
            else:
                say("info", f"{label}: {done:,} of {total:,} {unit} ({done / total:.0%}), {text}")

    def _draw(self, done: int, total: int, text: str) -> None:
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        if self._bar is None:
            name, detail = (TextColumn(f"{{task.fields[{key}]}}", markup=False) for key in ("name", "text"))
            self._bar = Progress(
                name,
                BarColumn(),
                TaskProgressColumn(),
                detail,
                console=console_for(sys.stderr),
                transient=True,
            )
            self._bar.add_task("", name="", text="")
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=done, total=total, name=self._label, text=text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
