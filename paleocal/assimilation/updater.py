"""One prior, updated for every step of the observations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from paleocal.assimilation.fields import Fields, Floats
from paleocal.assimilation.operator import ForwardOperator
from paleocal.assimilation.update import Analysis, Localization, gaspari_cohn, update_covariance, update_root
from paleocal.errors import PaleocalError
from paleocal.estimators.base import require_whole
from paleocal.prepare.ocean import chord_to_km, unit_vectors

MEMBER = "<member>"


@dataclass(frozen=True)
class Updater:
    """``given`` is a covariance if ``is_full``, else its root; None for an ensemble."""

    op: ForwardOperator
    given: ArrayLike | None
    is_full: bool
    rank: int | None
    localization_km: float | None
    return_members: bool

    def update(self, fields: list[xr.DataArray], ye: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
        state = Fields(fields, MEMBER if self.given is None else None)
        estimates = ye.values.reshape(len(ye), -1)
        if not np.isfinite(estimates).all():
            lacking = ye["record"].values[~np.isfinite(estimates).all(axis=1)][0]
            raise PaleocalError(f"The prior has missing values at {lacking}. Drop those members, or that record's fit.")
        innovation = observed.values.reshape(len(ye), -1).T - estimates.mean(axis=1)
        mean = state.values.mean(axis=1)
        analysis = self._analyse(state, mean, estimates, innovation)
        steps = observed.notnull().sum("record").astype(np.int32).assign_attrs(long_name="number of records used")
        result = state.labelled(mean + analysis.increment, steps, "", "analysis mean")
        result |= state.labelled(np.sqrt(analysis.variance), steps, "_spread", "analysis standard deviation")
        if analysis.root is not None:
            members = (mean + analysis.increment)[..., None] + analysis.root * np.sqrt(estimates.shape[1] - 1)
            result |= state.labelled(members, steps, "_members", "analysis ensemble")
        return xr.Dataset(result | {"n_observed": steps})

    def _analyse(self, state: Fields, mean: Floats, estimates: Floats, innovation: Floats) -> Analysis:
        taper, noise = self._localization(state), self.op.R
        if self.given is None:
            scale = np.sqrt(estimates.shape[1] - 1)
            root = (state.values - mean[:, None]) / scale
            ye_root = (estimates - estimates.mean(axis=1, keepdims=True)) / scale
        else:
            matrix, H = self._matrix(state), self.op.H[:, np.flatnonzero(state.valid)]
            if self.is_full and self.rank is None:
                cross = (H @ matrix).T
                among = H @ cross
                if taper:
                    cross, among = cross * taper.to_state(slice(None)), among * taper.between_records
                return update_covariance(cross, np.diag(matrix), among, innovation, noise)
            if self.is_full:
                values, vectors = np.linalg.eigh(matrix)
                matrix = vectors * np.sqrt(values.clip(min=0))
            root, ye_root = matrix, H @ matrix
        if self.rank is not None:
            require_whole("rank", self.rank, 1)
            modes = np.linalg.eigh(root.T @ root)[1][:, ::-1][:, : self.rank]
            back = modes.T if self.return_members else np.eye(modes.shape[1])
            root, ye_root = root @ modes @ back, ye_root @ modes @ back
        return update_root(root, ye_root, innovation, noise, taper, self.return_members)

    def _matrix(self, state: Fields) -> Floats:
        matrix, size = np.asarray(self.given, dtype=float), self.op.H.shape[1]
        if (
            matrix.ndim != 2
            or len(matrix) != size
            or size != state.valid.size
            or (self.is_full and matrix.shape[1] != size)
        ):
            raise PaleocalError(
                f"The covariance must be {size} by {size if self.is_full else 'its rank'}, in the order of op.columns, "
                f"not {matrix.shape}. The values for land cells are not used."
            )
        matrix = matrix[np.ix_(state.valid, state.valid)] if self.is_full else matrix[state.valid]
        if not np.isfinite(matrix).all() or (
            self.is_full and not np.allclose(matrix, matrix.T, 1e-6, 1e-9 * abs(matrix).max())
        ):
            raise PaleocalError("The covariance has missing values over the ocean, or is not symmetric. Check it.")
        return matrix

    def _localization(self, state: Fields) -> Localization | None:
        if self.localization_km is None:
            return None
        rows = self.op.rows
        sites, cells = unit_vectors(rows["lat"].values, rows["lon"].values), unit_vectors(*state.positions())
        taper = _taper(sites, self.localization_km)
        return Localization(taper(sites), lambda block: taper(cells[block]))


def _taper(sites: Floats, cutoff: float) -> Callable[[Floats], Floats]:
    """What has no position, such as a global mean, is not tapered."""
    return lambda places: gaspari_cohn(chord_to_km(np.nan_to_num(cdist(places, sites))), cutoff)
