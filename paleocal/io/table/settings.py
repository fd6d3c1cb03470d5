"""The options of every reader of tables, as one value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

from paleocal.errors import PaleocalError, keyword, require_choice


@dataclass(frozen=True)
class TableOptions:
    """As in ``read_table``. ``measured`` are the columns that a command will fit, of which none is then time."""

    time: str | Literal[False] | None = None
    names: Sequence[str] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    century: int | None = None
    units: Mapping[str, str] | None = None
    errors: Mapping[str, str | None] | None = None
    mask: bool = True
    measured: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if self.century is not None and not (
            isinstance(self.century, Integral) and self.century in range(0, 2200, 100)
        ):
            raise PaleocalError(
                f"A century is given by its first year, as in {keyword('century', 1900)}, not as {self.century!r}."
            )
        if self.errors is not None and not isinstance(self.errors, Mapping):
            raise PaleocalError(f"Give errors by column, as in {keyword('errors', {'T': 'sd'})}, not {self.errors!r}.")
        if self.units is not None and not (
            isinstance(self.units, Mapping) and all(isinstance(each, str) for each in self.units.values())
        ):
            raise PaleocalError(f"Give units by column, as in {keyword('units', {'T': 'degC'})}, not {self.units!r}.")
