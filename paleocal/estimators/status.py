"""Why a cell has no result. The numbers are saved in users' files, so they never change."""

from enum import IntEnum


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
