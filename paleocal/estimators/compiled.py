"""The one way in which kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
_Function = TypeVar("_Function", bound=Callable[..., Any])

# No "nnan" or "ninf": kernels test for both. No "parallel": dask supplies the threads.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


@cache
def _source_digest(module: str) -> str:
    """Hash a module with the ones it imports: numba alone misses a change in a kernel that it inlined."""
    source = (Path(__file__).parent / f"{module}.py").read_text(encoding="utf-8")
    imported = re.findall(r"^from paleocal\.estimators\.(\w+) import", source, flags=re.MULTILINE)
    return hashlib.sha256("".join([source, *map(_source_digest, imported)]).encode()).hexdigest()[:16]


def kernel(function: _Function) -> _Function:
    """Compile on first use and keep the machine code in the user's cache, so that a read-only install works."""
    config: Any = numba.config
    chosen = config.CACHE_DIR
    module = function.__module__.rpartition(".")[2]
    root = Path(chosen) if chosen else platformdirs.user_cache_path("paleocal")
    config.CACHE_DIR = str(root / "kernels" / f"{module}-{_source_digest(module)}")
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable
        return cast(_Function, numba.njit(**_OPTIONS)(function))
    finally:
        config.CACHE_DIR = chosen
