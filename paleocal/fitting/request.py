"""What the user asked to be fitted, before any estimator's own settings."""

from collections.abc import Sequence
from dataclasses import dataclass

from paleocal.errors import PaleocalError
from paleocal.prepare.uncertainty import ErrorSpec, ErrorSpecs

Names = str | Sequence[str]


@dataclass(frozen=True)
class Request:
    x: Names | None  # None where the estimator takes one series only
    y: str
    x_err: ErrorSpecs = None
    y_err: ErrorSpec = None
    dim: str = "time"
    min_n: int = 10

    @property
    def predictors(self) -> list[str]:
        if self.x is None:
            return []
        names = list(self.x) if isinstance(self.x, list | tuple) else [self.x]
        if not names or not all(isinstance(name, str) for name in names):
            raise PaleocalError("x must be the name of a variable in the Dataset, or a list of such names.")
        if len(set(names)) < len(names) or self.y in names:
            raise PaleocalError(f"A variable is named twice in x={self.x!r}, y={self.y!r}. Name each one once.")
        return [str(name) for name in names]
