"""The error that paleocal raises for bad input."""

import difflib
from collections.abc import Hashable, Iterable


class PaleocalError(ValueError):
    """A call or a file that paleocal cannot use. The message names the cause and the remedy."""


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
