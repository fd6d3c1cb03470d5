"""What an estimator is: its traits, its checked settings, its results, and why a cell can have none."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from numpy.typing import NDArray

if TYPE_CHECKING:  # what only reads a result's status must not have to load numba
    from paleocal.estimators.core.batches import Cells

Results = dict[str, NDArray[Any]]
ErrorUse = Literal["required", "optional", "unused"]

BOOKKEEPING = ("n", "status")

# Dimensions of results. They are part of the saved format.
PREDICTOR = "predictor"
COEFFICIENT = ("coefficient", "coefficient_2")
TIME = "<time>"  # stands for the dimension of the fit
# An estimate and its uncertainty: the ends of their names, and the starts of their descriptions.
PARTS = {"": "", "_se": "standard error of the ", "_lower": "lower limit of the ", "_upper": "upper limit of the "}

# Papers that several estimators come from.
FISCHER_2024 = "Fischer (2024), The Measurement Error Proxy System Model: MEPSM v0.2, Geosci. Model Dev. 17, 6745-6760"
MUDELSEE_2023 = "Mudelsee (2023), Unbiased proxy calibration, Math. Geosci."


class Status(IntEnum):
    """Why a cell has no result. The numbers are saved in users' files, so they never change."""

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
    WEAK_INSTRUMENT = 11


EXPLANATIONS = {
    Status.OK: "fitted",
    Status.NO_DATA: "no time has a value for every variable and error (land, or no overlap)",
    Status.TOO_FEW_POINTS: "fewer complete samples than min_n",
    Status.CONSTANT_INPUT: "a variable does not vary",
    Status.COLLINEAR: "one predictor is a combination of the others, or the same as its instrument",
    Status.NOT_CONVERGED: "the solver found no solution",
    Status.NOT_IDENTIFIABLE: "the data cannot rule out a vertical line, so the slope has no bound",
    Status.INVALID_ERROR: "an error is negative, a sample has no error at all, or a correlation is beyond 1 in size",
    Status.ERROR_EXCEEDS_VARIANCE: "a predictor's stated error leaves no variance for a signal",
    Status.TOO_FEW_FLUCTUATIONS: "fewer than the six fluctuations that SINOMA needs",
    Status.SIGNAL_TOO_WHITE: "the signal is too near white noise for SINOMA to tell the two apart",
    Status.WEAK_INSTRUMENT: "the instrument follows the predictor too loosely to identify a slope",
}


class CellFailure(Exception):
    """Ends the fit of one cell; the run goes on."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


class Output(NamedTuple):
    """A variable of a result. Its name and dimensions are part of the saved format."""

    long_name: str
    units: str = "1"  # with {x}, {y}, {slope} and {time} for the data's own
    dims: tuple[str, ...] = ()
    summary: Literal["row", "detail"] | None = None  # in the summary's table, or in the line below it


class ByPredictor(NamedTuple):
    """A setting with a value, or None, for each predictor."""

    names: tuple[str, ...]
    values: tuple[Any, ...]

    def saved(self) -> Any:
        pairs = (f"{name}: {value}" for name, value in zip(*self, strict=True) if value is not None)
        return self.values[0] if len(self.names) == 1 else ", ".join(pairs)


def with_uncertainty(name: str, estimate: Output) -> dict[str, Output]:
    parts = {name + part: Output(words + estimate.long_name, *estimate[1:3]) for part, words in PARTS.items()}
    return parts | {name: estimate}


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """A subclass states its traits, and adds its settings as fields, which are saved in the result's attributes."""

    name: ClassVar[str]
    citation: ClassVar[str]
    rank: ClassVar[int] = 100  # its place in a comparison; equal ranks go by name
    # For x and for y, whatever the settings. Optional errors only feed the measures of scatter, and drop no sample.
    errors: ClassVar[tuple[ErrorUse, ErrorUse]] = "required", "required"
    predictors: ClassVar[Literal["none", "one", "many"]] = "one"
    overshoots: ClassVar[bool] = False  # where the stated errors explain only part of the scatter
    variables: ClassVar[Mapping[str, Output]] = {}  # the results that it alone gives

    @property
    def error_use(self) -> tuple[ErrorUse, ErrorUse]:
        """``errors``, under these settings."""
        return self.errors

    def needs_errors(self, predictors: int) -> list[bool]:
        """For each predictor and then the response: whether a sample is dropped if it lacks that error."""
        x_use, y_use = self.error_use
        return [use == "required" for use in [x_use] * predictors + [y_use]]

    @property
    def is_ordered(self) -> bool:
        """False for samples whose order means nothing. They then all have one time."""
        return bool(getattr(self, "ordered", True))

    @property
    def own_variables(self) -> Mapping[str, Output]:
        """``variables``, under these settings."""
        return self.variables

    @property
    def outputs(self) -> tuple[str, ...]:
        """Names of the arrays that ``fit`` returns."""
        return tuple(self.variables)

    @abstractmethod
    def fit(self, cells: "Cells") -> Results:
        """Fit the cells whose status is ok, and mark those that fail in ``cells.status``. Arrays are (cell, ...)."""

    def check_size(self, length: int, predictors: int) -> None:  # noqa: B027 (most have no limit)
        """Raise if series of this size are out of reach."""

    def settings(self) -> dict[str, Any]:
        given = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        return {name: each.saved() if isinstance(each, ByPredictor) else each for name, each in given.items()}
