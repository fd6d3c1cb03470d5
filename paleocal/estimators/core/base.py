"""What an estimator is: its traits, its checked settings, its results, and why a cell can have none."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from numpy.typing import NDArray

if TYPE_CHECKING:  # what only reads a result's status must not have to load numba
    from paleocal.estimators.core.batches import Cells

Results = dict[str, NDArray[Any]]
ErrorUse = Literal["required", "optional", "unused"]

BOOKKEEPING = ("n", "status")

FISCHER_2024 = "Fischer (2024), The Measurement Error Proxy System Model: MEPSM v0.2, Geosci. Model Dev. 17, 6745-6760"
FULLER_1987 = "Fuller (1987), Measurement Error Models, Wiley; and paleocal for the intervals"
MUDELSEE_2002 = "Mudelsee (2002), TAUEST, Comput. Geosci. 28, 69-72"
MUDELSEE_2003 = (
    "Mudelsee (2003), Estimating Pearson's correlation coefficient with bootstrap confidence interval from serially "
    "dependent time series, Math. Geol."
)
MUDELSEE_2023 = "Mudelsee (2023), Unbiased proxy calibration, Math. Geosci."
THEES = "Thees et al., SINOMA - A new approach for estimating linear relationships between noisy serial data streams"


class Status(IntEnum):
    OK = 0
    NO_DATA = 1
    TOO_FEW_POINTS = 2
    CONSTANT_INPUT = 3
    COLLINEAR = 4
    NOT_CONVERGED = 5
    NOT_IDENTIFIABLE = 6
    INVALID_ERROR = 7
    ERROR_EXCEEDS_VARIANCE = 8
    TOO_FEW_FLUCTUATIONS = 9
    SIGNAL_TOO_WHITE = 10


EXPLANATIONS = {
    Status.OK: "fitted",
    Status.NO_DATA: "no time has a value for every variable and error (land, or no overlap)",
    Status.TOO_FEW_POINTS: "fewer complete samples than min_n",
    Status.CONSTANT_INPUT: "a variable does not vary",
    Status.COLLINEAR: "one predictor is a combination of the others",
    Status.NOT_CONVERGED: "the solver found no solution",
    Status.NOT_IDENTIFIABLE: "the data cannot rule out a vertical line, so the slope has no bound",
    Status.INVALID_ERROR: "an error is negative, or a sample has zero error in every variable",
    Status.ERROR_EXCEEDS_VARIANCE: "a predictor's stated error leaves no variance for a signal",
    Status.TOO_FEW_FLUCTUATIONS: "fewer than the six fluctuations that SINOMA needs",
    Status.SIGNAL_TOO_WHITE: "the signal is too near white noise for SINOMA to tell the two apart",
}


class CellFailure(Exception):
    """Ends the fit of one cell; the run goes on."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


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
    def fit(self, cells: "Cells") -> Results:
        """Fit the cells whose status is ok, and mark those that fail in ``cells.status``. Arrays are (cell, ...)."""

    def check_size(self, length: int, predictors: int) -> None:  # noqa: B027 (most have no limit)
        """Raise if series of this size are out of reach."""

    def settings(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
