"""The error that paleocal raises for bad input, the checks of options, and how a message names an option."""

import difflib
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path


class PaleocalError(ValueError):
    """A call or a file that paleocal cannot use. The message names the cause and the remedy."""


class OtherProductError(PaleocalError):
    """Files that a product's own reader does not take. A command gives the ``fault`` its own ``advice``."""

    def __init__(self, fault: str, advice: str = "For anomalies, other products and regridded copies, use open_field."):
        super().__init__(fault, advice)
        self.fault, self.advice = fault, advice

    def __str__(self) -> str:
        return f"{self.fault} {self.advice}"


def unknown_name(kind: str, name: object, known: Iterable[Hashable]) -> PaleocalError:
    """Build the error for a name that is not among ``known``, with the nearest spelling if there is one."""
    names = [str(each) for each in known]
    by_folded = {each.casefold(): each for each in names}
    close = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[close[0]]!r}?" if close else ""
    shown = ", ".join(map(repr, names[:30])) + (", ..." if len(names) > 30 else "")
    return PaleocalError(f"There is no {kind} {name!r}.{hint} Choose from: {shown or 'none found'}.")


def require_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Raise unless ``value`` is one of ``choices``."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise unknown_name(f"{option} option", value, allowed)


def require_whole(option: str, value: object, least: int, alternative: str = "") -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) < 2**63:
        raise PaleocalError(
            f"{option_name(option)} must be {alternative}a whole number of at least {least}, not {value!r}."
        )


def require_positive(option: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < float("inf"):
        raise PaleocalError(f"{option} must be a positive number, not {value!r}.")


def require_flag(option: str, value: object) -> None:
    if value not in (True, False):
        raise PaleocalError(f"{option_name(option)} must be True or False, not {value!r}.")


def require_confidence(value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise PaleocalError(f"confidence must lie between 0 and 1 (0.95 for 95 %), not {value!r}.")


def require_fraction(option: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise PaleocalError(f"{option_name(option)} must be a number from 0 to 1, not {value!r}.")


def no_file(path: Path) -> PaleocalError:
    return PaleocalError(f"There is no file {path}. Check the name; the current folder is {Path.cwd()}.")


# How a command writes what Python gives by keyword, from the keyword and its value or None.
Speller = Callable[[str, object], str]
_SPELLER: ContextVar[Speller | None] = ContextVar("speller", default=None)


@contextmanager
def spelled_by(speller: Speller) -> Iterator[None]:
    token = _SPELLER.set(speller)
    try:
        yield
    finally:
        _SPELLER.reset(token)


def keyword(name: str, value: object = None) -> str:
    """An option in a message, as this user would type it: ``sheet='A'`` in Python, ``--sheet A`` in a command."""
    speller = _SPELLER.get()
    return speller(name, value) if speller else python_keyword(name, value)


def option_name(name: str) -> str:
    """As the subject of a sentence. A phrase stays as it is."""
    return keyword(name).rstrip("=") if name.isidentifier() else name


def python_keyword(name: str, value: object) -> str:
    return f"{name}={'' if value is None else repr(value)}"


def remedy(in_python: str, in_a_command: str) -> str:
    """For advice that names a function, or differs by more than an option's spelling."""
    return in_a_command if _SPELLER.get() else in_python
