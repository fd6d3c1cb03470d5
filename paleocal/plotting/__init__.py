"""Pictures of fits: choosing the one that suits a result."""

import xarray as xr
from matplotlib.axes import Axes

from paleocal._saved import is_validation, predictor_names, require_readable, with_predictor_dim
from paleocal.errors import PaleocalError, require_choice, unknown_name
from paleocal.plotting import charts, maps

_KINDS = ("line", "map", "forest", "sites", "posteriors", "ridge", "noise")
_DIMENSIONS = {"line": 0, "posteriors": 0, "noise": 0, "ridge": 1, "forest": 1, "sites": 1, "map": 2}


def plot(fit: xr.Dataset, kind: str | None, data: xr.Dataset | None, predictor: str | None, ax: Axes | None) -> Axes:
    require_readable(fit.attrs, "fit")
    if is_validation(fit):
        raise PaleocalError("These are validation scores, not a fit. Draw one with xarray, as in scores.re.plot().")
    fit = fit.squeeze([dim for dim, size in fit["status"].sizes.items() if size == 1])
    dims = fit["status"].dims
    chosen = kind or _default_kind(fit)
    require_choice("kind", chosen, _KINDS)
    if len(dims) != _DIMENSIONS[chosen] and (chosen != "forest" or dims):
        raise PaleocalError(
            f"The {chosen!r} picture shows {_DIMENSIONS[chosen]} dimension(s) of cells, but this fit has "
            f"{dims or 'none'}. Select from it with .sel(), or choose another kind."
        )
    fit = fit.compute()
    whole = with_predictor_dim(fit) if "slope" in fit or chosen in ("line", "posteriors", "ridge", "noise") else fit
    one = _one_predictor(whole, predictor)
    if ax is None:
        with_sites = kind is None and chosen == "forest" and maps.has_sites(one)
        ax, sites_ax = _new_axes(chosen, fit["status"].size, with_sites)
        if sites_ax is not None:
            maps.draw_sites(sites_ax, one)
    if chosen == "line":
        charts.draw_line(ax, whole, str(one["predictor"].item()), data)
    elif chosen == "noise":
        charts.draw_noise(ax, whole)
    else:
        draw = {
            "map": maps.draw_grid,
            "sites": maps.draw_sites,
            "forest": charts.draw_forest,
            "posteriors": charts.draw_posteriors,
            "ridge": charts.draw_ridge_path,
        }
        draw[chosen](ax, one)
    return ax


def _default_kind(fit: xr.Dataset) -> str:
    dims = fit["status"].dims
    if not dims:
        return "line" if "slope" in fit else "forest"
    if len(dims) == 1:
        return "ridge" if dims == ("ridge",) else "forest"
    return "map"


def _one_predictor(fit: xr.Dataset, predictor: str | None) -> xr.Dataset:
    if "predictor" not in fit.dims:
        return fit
    names = predictor_names(fit)
    if predictor is not None and predictor not in names:
        raise unknown_name("predictor", predictor, names)
    return fit.sel(predictor=predictor or names[0])


def _new_axes(kind: str, rows: int, with_sites: bool) -> tuple[Axes, Axes | None]:
    import matplotlib.pyplot as plt  # only here, so that drawing on given axes leaves pyplot's state alone

    height = 1.5 + min(0.14 * rows + 1.0, 20.0) if kind == "forest" else 4.2
    if with_sites:
        _, (top, bottom) = plt.subplots(2, figsize=(8, height + 3), height_ratios=[3, height], layout="constrained")
        return bottom, top
    return plt.subplots(figsize=(9 if kind in ("map", "sites") else 6.4, height), layout="constrained")[1], None
