"""Every estimator, by name. They are found in the modules beside this one, so a new one is entered in no list."""

import pkgutil
from dataclasses import fields
from functools import cache
from importlib import import_module
from pathlib import Path

from paleocal.estimators.core.base import Estimator
from paleocal.estimators.core.line import LineEstimator


@cache
def estimators() -> dict[str, type[Estimator]]:
    """The classes that state a ``name``, in the order of their ``rank``."""
    found: dict[str, type[Estimator]] = {}
    for module in pkgutil.iter_modules([str(Path(__file__).parent)], f"{__package__}."):
        for each in vars(import_module(module.name)).values():
            is_named = isinstance(each, type) and issubclass(each, Estimator) and "name" in vars(each)
            if is_named and found.setdefault(each.name, each) is not each:
                raise TypeError(f"{each} and {found[each.name]} are both named {each.name!r}. Rename one.")
    return dict(sorted(found.items(), key=lambda item: (item[1].rank, item[0])))


def methods() -> list[str]:
    """Those that relate y to x."""
    return [name for name, each in estimators().items() if each.predictors != "none"]


def line_methods() -> list[str]:
    return [name for name, each in estimators().items() if issubclass(each, LineEstimator)]


def setting_names(method: str) -> list[str]:
    return [each.name for each in fields(estimators()[method])]


def required_errors(method: str, **options: object) -> tuple[bool, bool]:
    """Whether a method needs the error of x, and that of y. Options that are None or not its own are passed over."""
    own = {name: options[name] for name in setting_names(method) if options.get(name) is not None}
    x_use, y_use = estimators()[method](**own).error_use
    return x_use == "required", y_use == "required"
