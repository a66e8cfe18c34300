"""The compiled kernels on disk, in a folder for each version of the engine.

Numba's own cache sees a change only in a kernel's own file, so it keeps stale copies of the kernels that one calls.
It also numbers its files through an index, which workers that start together can mix up. Here a file is named by
what it holds, and appears whole or not at all.
"""

import hashlib
import os
import pickle
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, config, serialize
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

ENGINE = Path(__file__).parent
PREFIX = f"kernels-{sys.implementation.cache_tag}-"


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _version() -> str:
    """Digest the engine's source, and the versions of what compiles it."""
    files = sorted(ENGINE.rglob("[!.]*.py"))  # not an editor's hidden files
    sources = {file.relative_to(ENGINE).as_posix(): hashlib.sha256(file.read_bytes()).digest() for file in files}
    return _digest(sources, numba.__version__, np.__version__)


VERSION = _version()


@cache
def _folders() -> tuple[list[Path], Path | None]:
    """Return the folders to look in, which end at the first that can be written in, and that one."""
    install = f"arealab-{_digest(str(ENGINE))}"
    chosen = getattr(config, "CACHE_DIR", "")  # from NUMBA_CACHE_DIR
    roots = [Path(chosen, install).absolute()] if chosen else []
    roots += [ENGINE / "__pycache__", Path(AppDirs("numba", appauthor=False).user_cache_dir, install)]
    folders = [root / f"{PREFIX}{VERSION}" for root in roots]
    for count, folder in enumerate(folders, 1):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folders[:count], folder
    return folders, None


def writable() -> bool:
    """Tell whether anything can be kept. If not, each process compiles the kernels that it needs."""
    return _folders()[1] is not None


def fetch(name: str) -> bytes | None:
    """Return what was kept under a name, unless it is missing or damaged."""
    for folder in _folders()[0]:
        with suppress(OSError):
            content = (folder / name).read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                return content[32:]
    return None


def keep(name: str, content: bytes) -> None:
    """Keep something if that is possible, and remove what other versions of the engine kept."""
    if (folder := _folders()[1]) is None:
        return
    temporary = folder / f".{uuid.uuid4().hex[:16]}"
    with suppress(OSError):
        # A process that has outlived an upgrade may hold a mixture of versions, and must not prune the new one.
        if _version() == VERSION:
            _prune(folder)
            folder.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
            temporary.replace(folder / name)
    with suppress(OSError):
        temporary.unlink()


@cache
def _prune(current: Path) -> None:
    """Remove stale kernels. A process that still wants one just compiles it again."""
    for folder in set(current.parent.glob(f"{PREFIX}*")) - {current}:
        shutil.rmtree(folder, ignore_errors=True)
    for file in list(ENGINE.rglob("__pycache__/*.nb[ic]")):  # from Numba's own cache, in the first release
        with suppress(OSError):
            file.unlink()


class KernelCache(caching.NullCache):
    """What Numba asks for one function's compiled forms."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, self._source = f"{function.__module__}.{function.__qualname__}", b""
        if not (file := Path(function.__code__.co_filename)).is_relative_to(ENGINE) and os.path.isfile(file):
            self._source = file.read_bytes()

    def _file(self, signature: Any, generator: Any) -> str:
        return _digest(self._name, self._source, str(signature), generator.magic_tuple())  # the last is the processor

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the form for some types of arguments, or None to have it compiled."""
        context.refresh()
        if (content := fetch(self._file(signature, context.codegen()))) is None:
            return None
        kept_for, parts = pickle.loads(content)
        return CompileResult._rebuild(context, *parts) if kept_for == signature else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a form, unless it holds addresses that are good only in this process."""
        if not compiled.library.has_dynamic_globals:
            keep(self._file(signature, compiled.codegen), serialize.dumps((signature, compiled._reduce())))
