"""Keep two processes from writing one output.

The kernel's lock settles it within a host, and dies with its holder. Cluster file systems may refuse
such locks or keep them per host, so the file also names its owner, who touches it every second.
"""

import contextlib
import errno
import fcntl
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from iprdsim.errors import InputError, Stopped

HEARTBEAT_SECONDS = 1.0
SILENCE_SECONDS = 20.0  # an owner that is silent for this long is dead


def _beat(path: Path) -> int | None:
    """Opening the file makes a network file system fetch its times afresh."""
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime_ns
    return None


def _is_running(pid: str) -> bool:
    try:
        os.kill(int(pid), 0)
    except (ProcessLookupError, ValueError):
        return False
    except PermissionError:
        pass
    return True


def _still_beats(path: Path, keep_going: Callable[[], bool]) -> bool:
    first = _beat(path)
    if first is None or time.time() - first / 1e9 > 15 * SILENCE_SECONDS:  # far more than clocks disagree
        return False
    deadline = time.monotonic() + SILENCE_SECONDS
    while time.monotonic() < deadline:
        if not keep_going():
            raise Stopped(f"stopped while waiting to see whether the owner of {path} is alive")
        time.sleep(HEARTBEAT_SECONDS / 5)
        if (now := _beat(path)) != first:
            return now is not None
    return False


def _claim(descriptor: int, path: Path, me: str, keep_going: Callable[[], bool]) -> str | None:
    """Returns the living owner, or None once the file is ours."""
    owner = os.pread(descriptor, 1000, 0).decode(errors="replace").strip()
    host, _, pid = owner.partition(" ")
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        kernel_lock = True
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return owner or "unknown"
        kernel_lock = False
    surely_dead = host == socket.gethostname() and (kernel_lock or not _is_running(pid))
    if owner and not surely_dead and _still_beats(path, keep_going):
        return owner
    os.ftruncate(descriptor, 0)
    os.pwrite(descriptor, me.encode(), 0)
    os.fsync(descriptor)
    if not kernel_lock:
        time.sleep(HEARTBEAT_SECONDS)  # of two that wrote at once, one now reads the other's name
    return None


@contextlib.contextmanager
def locked(output: Path, keep_going: Callable[[], bool] = lambda: True) -> Iterator[Callable[[], None]]:
    """Hold the output's lock. Yields a check that raises if another process has taken it over."""
    path, me = output.with_name(output.name + ".lock"), f"{socket.gethostname()} {os.getpid()}"

    def is_mine() -> bool:
        with contextlib.suppress(FileNotFoundError):
            return path.read_text(errors="replace") == me
        return False

    def confirm() -> None:
        if not is_mine():
            raise InputError(f"another process has taken over {output}; this one stops without writing")

    def beat() -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(descriptor)

    released = threading.Event()
    heart = threading.Thread(target=beat, daemon=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        if owner := _claim(descriptor, path, me, keep_going):
            raise InputError(f"{output} is being written by another process (host and pid: {owner})")
        confirm()
        heart.start()
        try:
            yield confirm
        finally:
            released.set()
            heart.join()
            if is_mine():
                path.unlink()
    finally:
        os.close(descriptor)
