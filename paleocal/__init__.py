"""Errors-in-variables calibration of climate proxies. Importing paleocal registers ``Dataset.calib``."""

from importlib import import_module as _import_module
from typing import Any as _Any

from paleocal import accessor as _accessor  # noqa: F401
from paleocal import datasets, priors
from paleocal._version import __version__
from paleocal.errors import PaleocalError
from paleocal.priors import Prior

# Imported on first use, to keep `import paleocal` quick.
_HOMES = {
    "assimilate": "assimilation.analysis",
    "collocate": "prepare.collocation",
    "combine": "prepare.combining",
    "fetch": "io.downloads",
    "open_en4": "io.grids",
    "open_ersst": "io.grids",
    "open_field": "io.grids",
    "open_operator": "assimilation.operator",
    "open_records": "io.records",
    "read_table": "io.table",
    "simulate": "datasets.pseudoproxies",
}

__all__ = ["PaleocalError", "Prior", "__version__", "datasets", "priors", *_HOMES]


def __getattr__(name: str) -> _Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'paleocal' has no attribute {name!r}")
    return getattr(_import_module(f"paleocal.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
