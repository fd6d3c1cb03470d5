"""The one way in which kernels are compiled and cached."""

import ast
import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

from paleocal._version import __version__

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No "nnan" or "ninf": kernels test for both. No "parallel": dask supplies the threads.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


@cache
def _source_and_imports(module: str) -> tuple[str, frozenset[str]]:
    """A module's text, and the modules of its own package or of paleocal that it imports at its top."""
    loaded = sys.modules[module]
    try:
        source = inspect.getsource(loaded)
    except OSError:  # an empty module, or an install without sources
        return __version__, frozenset()
    names = set()
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            names |= {each.name for each in node.names}
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), loaded.__package__)
            submodules = {f"{origin}.{each.name}" for each in node.names} & sys.modules.keys()
            names |= submodules | ({origin} if len(submodules) < len(node.names) else set())
    packages = "paleocal", module.partition(".")[0]
    return source, frozenset(name for name in names if name.partition(".")[0] in packages)


@cache
def _source_digest(module: str) -> str:
    """Hash a module with all that it imports: numba alone misses a change in a kernel that it inlined."""
    sources, waiting = {}, {module}
    while waiting:
        name = waiting.pop()
        sources[name], imports = _source_and_imports(name)
        waiting |= imports - sources.keys()
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]


def kernel(function: _Function) -> _Function:
    """Compile on first use and keep the machine code in the user's cache, so that a read-only install works."""
    config: Any = numba.config
    chosen = config.CACHE_DIR
    module = function.__module__
    root = Path(chosen) if chosen else platformdirs.user_cache_path("paleocal")
    # Other sources get another folder, so numba never opens a stale index, which may name classes that have moved.
    config.CACHE_DIR = str(root / "kernels" / f"{module}-{_source_digest(module)}")
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable
        return cast(_Function, numba.njit(**_OPTIONS)(function))
    finally:
        config.CACHE_DIR = chosen
