"""What an estimator is: checked settings, the names of its results, and a way to fit a batch of cells."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, ClassVar, Literal

from numpy.typing import NDArray

from paleocal.errors import PaleocalError
from paleocal.estimators.cells import Cells

Results = dict[str, NDArray[Any]]
ErrorUse = Literal["required", "optional", "unused"]


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """Subclasses add their settings as fields, which are saved in the result's attributes."""

    name: ClassVar[str]
    citation: ClassVar[str]
    many_predictors: ClassVar[bool] = False

    @property
    def error_use(self) -> tuple[ErrorUse, ErrorUse]:
        """For x and for y. Optional errors only feed the measures of scatter, and never drop a sample."""
        return "required", "required"

    @property
    @abstractmethod
    def outputs(self) -> tuple[str, ...]:
        """Names of the arrays that ``fit`` returns."""

    @abstractmethod
    def fit(self, cells: Cells) -> Results:
        """Fit the cells whose status is ok, and mark those that fail in ``cells.status``. Arrays are (cell, ...)."""

    def check_size(self, length: int, predictors: int) -> None:  # noqa: B027 (most have no limit)
        """Raise if series of this size are out of reach."""

    def settings(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}


def require_whole(option: str, value: object, least: int, alternative: str = "") -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) < 2**63:
        raise PaleocalError(f"{option} must be {alternative}a whole number of at least {least}, not {value!r}.")


def require_positive(option: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < float("inf"):
        raise PaleocalError(f"{option} must be a positive number, not {value!r}.")


def require_confidence(value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise PaleocalError(f"confidence must lie between 0 and 1 (0.95 for 95 %), not {value!r}.")
