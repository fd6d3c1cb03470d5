"""The kind of an error that is read from files or made of several, and the noise's share where that varies."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array
import numpy as np
from numpy.typing import NDArray

from paleocal.cf.error_kinds import ANALYSIS, MIXED, NOISE, UNKNOWN, ErrorKind, noise_share, share_name, stated_kind
from paleocal.errors import PaleocalError, keyword, remedy
from paleocal.io.grids.file_series import FileSeries
from paleocal.io.grids.header import Header
from paleocal.io.grids.products import is_en4_error
from paleocal.io.grids.screening import Screen


class Mixture(NamedTuple):
    """If the ``kind`` is mixed, ``shares`` has the field's shape and chunks."""

    kind: ErrorKind = NOISE
    shares: Any = None

    def shares_like(self, error: dask.array.Array) -> Any:
        if self.kind == MIXED:
            return self.shares
        return dask.array.full(error.shape, share_of(self.kind), chunks=error.chunks)


def share_of(kind: ErrorKind) -> float:
    """NaN if no one number says it."""
    return {NOISE: 1.0, ANALYSIS: 0.0}.get(kind, np.nan) if isinstance(kind, str) else kind


def common_kind(kinds: Sequence[ErrorKind]) -> ErrorKind:
    """If any part is of unknown kind, only an interval for either kind holds for the whole."""
    return UNKNOWN if UNKNOWN in kinds else kinds[0] if len(set(kinds)) == 1 else MIXED


def kind_in_file(layout: Header, name: str, is_en4: bool) -> ErrorKind:
    attrs = layout.require(name).attrs
    if "error_kind" not in attrs and is_en4_error(layout, name, is_en4):
        return ANALYSIS
    return stated_kind(attrs, f"{name!r} in {layout.source.label}")


def mixture_in_files(holder: FileSeries, name: str, kinds: Sequence[ErrorKind], onto: FileSeries) -> Mixture:
    """Of the error ``name``, which has one of ``kinds`` in each file."""
    if (kind := common_kind(kinds)) != MIXED:
        return Mixture(kind)
    monthly = holder.by_month([share_of(each) for each in kinds], onto.months)
    column = dask.array.from_array(monthly, onto.chunks[:1])[(slice(None), *[None] * len(onto.grid.shape))]
    shares = dask.array.broadcast_to(column, (onto.months.size, *onto.grid.shape), onto.chunks)
    if MIXED not in kinds:
        return Mixture(MIXED, shares)
    # A file of one kind has no shares to read, so its error stands in until its months are overwritten.
    names = [_share_in(each, name) if own == MIXED else name for each, own in zip(holder.layouts, kinds, strict=True)]
    stored, _ = holder.read(names, Screen(holder.label(names[kinds.index(MIXED)]), None, mask=False), onto=onto)
    return Mixture(MIXED, dask.array.where(dask.array.isnan(shares), stored, shares))


def _share_in(layout: Header, error: str) -> str:
    name = share_name(error, layout.variables[error].attrs, layout.variables)
    if name not in layout.variables:
        raise without_shares(f"{error!r} in {layout.source.label}", name, f"'variable': {error!r}")
    return name


def without_shares(label: str, share: str, keys: str) -> PaleocalError:
    other = remedy(f", or state one kind: {keyword('uncertainty')}{{{keys}, 'error_kind': ...}}", "")
    return PaleocalError(
        f"{label} is partly noise and partly an analysis' error, but comes without {share!r}, which has the shares. "
        f"Give a Dataset or a file that has both{other}."
    )


def share_of_sum(*errors_then_shares: NDArray[Any]) -> NDArray[Any]:
    """Of independent components."""
    count = len(errors_then_shares) // 2
    variances = [np.square(each, dtype=float) for each in errors_then_shares[:count]]
    shares = (np.where((each >= 0) & (each <= 1), each, np.nan) for each in errors_then_shares[count:])
    noise = sum(np.where(each == 0, 0.0, each * share) for each, share in zip(variances, shares, strict=True))
    return np.asarray(noise_share(noise, sum(variances)))
