"""Several errors as one: those for successive periods are joined, and those for the same months add in quadrature."""

import warnings
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any

import dask.array
import numpy as np
from numpy.typing import NDArray

from paleocal._types import Ints
from paleocal.cf.error_kinds import MIXED, checked_kind
from paleocal.errors import PaleocalError, keyword
from paleocal.io.grids.ensembles import MemberFiles
from paleocal.io.grids.error_shares import Mixture, common_kind, share_of, share_of_sum
from paleocal.times.timeline import month_text


@dataclass(frozen=True, eq=False)
class ErrorPiece:
    """A standard deviation with the field's shape and chunks, for the field's steps ``rows``.

    ``data`` is None where there are none. ``span`` is its own first and last month, if it has any. ``origins``
    tell the stored variables that it was read from, and ``constant`` is its value if it was given as a number.
    """

    data: Any
    rows: Ints
    label: str
    note: str
    name: object = None
    span: tuple[int, int] | None = None
    ensemble: MemberFiles | None = None
    mixture: Mixture = Mixture()
    origins: frozenset[object] = frozenset()
    constant: float | None = None


def total_error(pieces: list[ErrorPiece], months: Ints) -> tuple[dask.array.Array, str, Mixture]:
    """With a description of it, and its kind."""
    _refuse_repeats(pieces)
    pieces = _without_idle(_one_ensemble_a_month(pieces, months))
    _warn_of_staggered([each for each in pieces if each.rows.size == months.size])
    layers = [[each] for each in pieces if each.rows.size == months.size]
    partial = [each for each in pieces if each.rows.size < months.size]
    if partial and _depth(partial):
        layers += _layers(partial)
    else:
        for name in dict.fromkeys(each.name for each in partial):
            layers += _layers([each for each in partial if each.name == name], months)
    for layer in layers:
        _report_missing_months(layer, months)
    arrays = [_joined(layer, months.size) for layer in layers]
    data = arrays[0] if len(arrays) == 1 else dask.array.map_blocks(_quadrature, *arrays, dtype=float)
    note = " and, in quadrature, ".join(_described(layer, months) for layer in layers)
    return data, note, _mixture(layers, arrays)


def _refuse_repeats(pieces: list[ErrorPiece]) -> None:
    for first, second in combinations(pieces, 2):
        if first.origins & second.origins:
            subject = f"{first.label} is" if first.label == second.label else f"{first.label} and {second.label} are"
            raise PaleocalError(
                f"{subject} the same error, at least in part, given twice in {keyword('uncertainty')}. It would be "
                "added to itself in quadrature. Give it once."
            )


def _mixture(layers: list[list[ErrorPiece]], arrays: list[Any]) -> Mixture:
    """``arrays`` are the layers, joined."""
    pieces = [each for layer in layers for each in layer]
    pieces = [each for each in pieces if each.constant != 0] or pieces[:1]
    if (kind := common_kind([each.mixture.kind for each in pieces])) != MIXED:
        return Mixture(kind)
    if all(each.constant is not None for each in pieces):
        parts = [np.array(each.constant) for each in pieces] + [
            np.array(share_of(each.mixture.kind)) for each in pieces
        ]
        return Mixture(checked_kind(float(share_of_sum(*parts)), "The share of noise"))
    shares = [
        _joined([replace(each, data=each.mixture.shares_like(each.data)) for each in layer], arrays[0].shape[0])
        for layer in layers
    ]
    return Mixture(MIXED, dask.array.map_blocks(share_of_sum, *arrays, *shares, dtype=float))


def are_successive(first: ErrorPiece, second: ErrorPiece) -> bool:
    """Whether one both begins and ends before the other."""
    if first.span is None or second.span is None:
        return False
    return (first.span[0] - second.span[0]) * (first.span[1] - second.span[1]) > 0


def _one_ensemble_a_month(pieces: list[ErrorPiece], months: Ints) -> list[ErrorPiece]:
    """NCEI continues an ensemble with a smaller one. Both estimate the same error, so the larger counts."""
    ranked = sorted(
        (each for each in pieces if each.ensemble),
        key=lambda each: (-len(each.ensemble.paths if each.ensemble else ()), each.span),
    )
    kept = {each: each for each in pieces}
    for better, worse in combinations(ranked, 2):
        if are_successive(better, worse) and (shared := np.intersect1d(kept[worse].rows, better.rows)).size:
            overlap = f", also where a second ensemble overlaps it ({_extent(months[shared])})"
            kept[better] = replace(kept[better], note=kept[better].note + overlap)
            kept[worse] = replace(kept[worse], rows=np.setdiff1d(kept[worse].rows, shared))
    return list(kept.values())


def _without_idle(pieces: list[ErrorPiece]) -> list[ErrorPiece]:
    """A piece for other months is passed over only where another piece continues it."""
    used = [each for each in pieces if each.rows.size]
    for idle in (each for each in pieces if not each.rows.size):
        if not any(each.name == idle.name for each in used):
            raise PaleocalError(f"{idle.label} has none of the field's months. Give an error for the same period.")
    return used


def _warn_of_staggered(whole: list[ErrorPiece]) -> None:
    for first, second in combinations(whole, 2):
        if first.name == second.name and are_successive(first, second):
            warnings.warn(
                f"{first.label} and {second.label} both cover the field's months, so they are added in quadrature. If "
                "they are one error for successive periods, give only one of them.",
                stacklevel=6,
            )


def _depth(pieces: list[ErrorPiece]) -> int | None:
    """How many pieces each month has, if that is the same for all that have any."""
    counts = np.unique(np.unique(np.concatenate([each.rows for each in pieces]), return_counts=True)[1])
    return int(counts[0]) if counts.size == 1 else None


def _layers(pieces: list[ErrorPiece], months: Ints | None = None) -> list[list[ErrorPiece]]:
    """Each layer has at most one piece for a month."""
    if (depth := _depth(pieces)) is None:
        assert months is not None
        rows, counts = np.unique(np.concatenate([each.rows for each in pieces]), return_counts=True)
        shared = rows[counts == counts.max()]
        labels = [each.label for each in pieces if shared[0] in each.rows]
        raise PaleocalError(
            f"{' and '.join(labels)} overlap in {_extent(months[shared])} but differ in their other months, so they "
            f"may be one error for successive periods or components of it. To join them, cut one so that no month "
            "is in both. To add them in quadrature, cut both to the same months."
        )
    layers: list[list[ErrorPiece]] = [[] for _ in range(depth)]
    taken = np.zeros(max(each.rows.max() for each in pieces) + 1, dtype=int)
    names = [each.name for each in pieces]
    for piece in sorted(pieces, key=lambda each: names.index(each.name)):
        for layer in np.unique(taken[piece.rows]):
            layers[layer].append(replace(piece, rows=piece.rows[taken[piece.rows] == layer]))
        taken[piece.rows] += 1
    return [sorted(layer, key=lambda each: each.rows[0]) for layer in layers]


def _joined(layer: list[ErrorPiece], size: int) -> Any:
    first = layer[0].data
    if layer[0].rows.size == size:
        return first
    arrays, owner = [*(each.data for each in layer), dask.array.full_like(first, np.nan)], np.full(size, -1)
    for k, piece in enumerate(layer):
        owner[piece.rows] = k
    edges = [0, *(np.flatnonzero(np.diff(owner)) + 1), size]
    return dask.array.concatenate([arrays[owner[a]][a:b] for a, b in pairwise(edges)]).rechunk(first.chunks)


def _described(layer: list[ErrorPiece], months: Ints) -> str:
    notes = list(dict.fromkeys(each.note for each in layer))
    if len(notes) == 1:
        return notes[0] + (f", joined in time from {len(layer)} parts" if len(layer) > 1 else "")
    rows = (np.concatenate([each.rows for each in layer if each.note == note]) for note in notes)
    return ", then ".join(f"for {_extent(months[each])} {note}" for note, each in zip(notes, rows, strict=True))


def _extent(months: Ints) -> str:
    return f"{month_text(months.min())} to {month_text(months.max())}"


def _report_missing_months(layer: list[ErrorPiece], months: Ints) -> None:
    missing = np.delete(months, np.concatenate([each.rows for each in layer]))
    if missing.size:
        label = layer[0].label + (", with what continues it," if len(layer) > 1 else "")
        warnings.warn(
            f"{label} lacks {missing.size} of the field's {months.size} months, between {month_text(missing[0])} and "
            f"{month_text(missing[-1])}. Their error is NaN, so fits that use errors leave them out.",
            stacklevel=6,
        )


def _quadrature(*components: NDArray[Any]) -> NDArray[Any]:
    """A negative value stays negative, so that a fit reports it."""
    total = np.sqrt(sum(np.square(each, dtype=float) for each in components))
    for each in components:
        total = np.where(each < 0, each, total)
    return total
