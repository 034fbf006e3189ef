"""Compile the engine once per source, numba version and CPU, and keep it on disk where that is possible.

numba's own cache misses edits to callees in other files, and can hand one CPU's code to another, so the
folder is named by a hash of all three.
"""

import contextlib
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba

from iprdsim.engine.jit import entry_point
from iprdsim.engine.stepping import dispatch

_PACKAGE = Path(__file__).parent.parent
_SIGNATURE = (numba.int64, numba.int64, numba.int64)


def cpu_target() -> str:
    """What numba compiles for. Runs give the same bits wherever this is the same."""
    name = numba.config.CPU_NAME or llvm.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    return f"{name} {llvm.get_host_cpu_features().flatten() if features is None else features}"


def _fingerprint() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {cpu_target()} {_PACKAGE}".encode())
    shared = [
        _PACKAGE / "model" / "forms.py",
        _PACKAGE / "model" / "geometry.py",
        _PACKAGE / "config" / "potentials.py",
    ]
    for source in sorted((_PACKAGE / "engine").glob("*.py")) + shared:
        digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("IPRDSIM_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    else:
        yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "iprdsim"
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"iprdsim-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        if private.lstat().st_uid == os.getuid():  # the cache is code, so never load another user's
            yield private


def _writable_folder() -> Path | None:
    """numba reads only from a folder that it can write to, so a read-only cache is copied to one."""
    name, read_only = _fingerprint(), None
    for root in _roots():
        folder = root / name
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            read_only = folder
            continue
        if read_only and not any(folder.iterdir()):
            with contextlib.suppress(OSError):
                for source in read_only.glob("*/*.nb?"):
                    (folder / source.parent.name).mkdir(exist_ok=True)
                    shutil.copyfile(source, folder / source.parent.name / source.name)
        return folder
    return None


def _compile(folder: Path | None) -> Any:
    function = entry_point(dispatch)
    if folder:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            function.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
    return function.compile(_SIGNATURE)


@cache
def _load() -> Any:
    folder = _writable_folder()
    if folder:
        try:
            return _compile(folder)
        except numba.core.errors.NumbaError:
            raise
        except Exception:  # a damaged cache fails in many ways, and a full disk cannot take a new one
            shutil.rmtree(folder, ignore_errors=True)
    return _compile(None)


def engine(announce: Callable[[str], None] = lambda message: None) -> Callable[[int, int, int], int]:
    """The compiled `dispatch`. `announce` is told before a compilation starts."""
    if not _load.cache_info().currsize:
        folder = _writable_folder()
        if not folder or not any(folder.glob("*/*.nbc")):
            kept = f"once; they are kept in {folder.parent}" if folder else "no cache folder is writable"
            announce(f"compiling the kernels for this CPU, which takes about half a minute ({kept})")
    return _load()
