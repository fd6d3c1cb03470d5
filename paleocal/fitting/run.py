"""The one path from a Dataset to an estimator and back."""

import numpy as np
import xarray as xr

from paleocal.estimators.base import Estimator
from paleocal.estimators.batches import BOOKKEEPING, BlockFit
from paleocal.fitting.inputs import resolve
from paleocal.fitting.request import Request
from paleocal.fitting.result import PACKED, build_result
from paleocal.fitting.variables import COEFFICIENT, PREDICTOR, TIME, VARIABLES
from paleocal.prepare.chunks import in_small_tasks, whole_series
from paleocal.prepare.timeline import timeline


def run_fit(ds: xr.Dataset, request: Request, estimator: Estimator) -> xr.Dataset:
    """Fit every cell of ``ds``; lazily if any input is."""
    values, errors = resolve(ds, request, estimator)
    dim, p = request.dim, len(values) - 1
    t = timeline(ds, dim).values
    estimator.check_size(t.size, p)
    order = np.argsort(t, kind="stable")
    sizes = {PREDICTOR: p, TIME: t.size} | dict.fromkeys(COEFFICIENT, p + 1)
    shapes = {name: tuple(sizes[each] for each in VARIABLES[name].dims) for name in (*estimator.outputs, *BOOKKEEPING)}
    block_fit = BlockFit(estimator, t[order], order, int(request.min_n), shapes)

    arrays = [*values, *errors]
    # Coordinates are added afterwards: aligning them here could compute lazy ones.
    bare = [xr.DataArray(each.variable) for each in arrays]
    bare = whole_series([each if dim in each.dims else each.expand_dims({dim: t.size}, -1) for each in bare], dim)
    kept = {name: sizes for each in bare for name, sizes in each.chunksizes.items() if name != dim}
    bare = in_small_tasks(bare, dim)
    packed = xr.apply_ufunc(
        block_fit,
        *bare,
        input_core_dims=[[dim]] * len(bare),
        output_core_dims=[[PACKED]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {PACKED: block_fit.width}},
        keep_attrs=False,
    )
    return build_result(packed.variable.chunk(kept) if kept else packed.variable, block_fit, ds, request, arrays)
