"""What the kind and the size of a predictor's error do to the slopes of real corals."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import paleocal
from paleocal.estimators.core.base import Status
from validation.scores import table

_PERIOD = 1950, 2009
_STATED = (0.0, 0.15, 0.3, 0.45)


def _palau(ds: xr.Dataset) -> str:
    ways: list[tuple[Any, Any]] = [(kind, "noise") for kind in ("noise", 0.5, "analysis", "unknown")]
    ways.append(("analysis", "analysis"))
    thirds = np.array_split(np.argsort(ds["sss_err"].values, kind="stable"), 3)
    rows = []
    for sss, sst in ways:
        parts = [ds, *(ds.isel(time=np.sort(each)) for each in thirds)]
        fits = [
            each.calib.eiv(["sst", "sss"], "d18O", x_error_kind={"sss": sss, "sst": sst}).sel(predictor="sss")
            for each in parts
        ]
        whole = f"{fits[0].slope:.3f} ({fits[0].slope_lower:.2f} to {fits[0].slope_upper:.2f})"
        rows.append([sss, sst, whole, *(f"{each.slope:.2f}" if each.status == 0 else "no fit" for each in fits[1:])])
    errors = [f"error {np.sqrt(np.mean(ds['sss_err'].values[each] ** 2)):.2f}" for each in thirds]
    return table(["EN4's kind", "ERSST's kind", "salinity slope (95 % interval)", *errors], rows)


def anomalies(folder: Path, proxy: str) -> xr.Dataset:
    """CoralHydro2k with ERSST and COBE2, without seasonal cycles and trends."""
    corals = paleocal.open_records(folder / "corals/CoralHydro2k1_0_1.zip", proxy=proxy)
    ersst = paleocal.open_ersst(folder / "gridded/ersst_v5_tropics_190001-202212.nc")
    cobe = paleocal.open_field(folder / "gridded/other/cobe2_tropics_195001-200912.nc", "sst", name="cobe")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        ds = paleocal.collocate(corals, ersst, cobe, period=_PERIOD)[[proxy, f"{proxy}_err", "sst", "cobe"]]
        prepared: xr.Dataset = ds.calib.deseasonalize().calib.detrend()
    return prepared


def _median(fit: xr.Dataset, name: str = "slope", digits: int = 4) -> str:
    return f"{fit[name].median().item():.{digits}f} ({int((fit['status'] == 0).sum())})"


def _share(holds: xr.DataArray) -> str:
    return f"{100 * holds.mean().item():.0f} % of {holds.count().item()}"


def _database(data: dict[str, xr.Dataset]) -> str:
    ways: dict[str, dict[str, Any]] = {f"{each:g} degC, as noise": {"x_err": each} for each in _STATED}
    ways["0.3 degC, as an analysis' error"] = {"x_err": 0.3, "x_error_kind": "analysis"}
    ways["0.3 degC, a third of its variance noise"] = {"x_err": 0.3, "x_error_kind": 1 / 3}
    ways["none; COBE2 as the instrument"] = {"instrument": "cobe"}
    fits = {label: [ds.calib.eiv("sst", proxy, **way) for proxy, ds in data.items()] for label, way in ways.items()}
    rows = [[label, *map(_median, each)] for label, each in fits.items()]
    instrumented = fits["none; COBE2 as the instrument"]
    rows.append(["ERSST's `x_noise_sd` from that, degC", *(_median(each, "x_noise_sd", 2) for each in instrumented)])
    return table(["ERSST's error", "Sr/Ca", "d18O"], rows)


def _checks(data: dict[str, xr.Dataset]) -> str:
    """Nothing here was used to set the estimator."""
    rows: dict[str, list[str]] = {}
    for proxy, ds in data.items():
        ds = ds.sel(record=ds[proxy].count("time") >= 120)
        is_odd = ds["time"].dt.year % 2 == 1
        first, second = (
            ds.assign({proxy: ds[proxy].where(each)}).calib.eiv("sst", proxy, instrument="cobe")
            for each in (is_odd, ~is_odd)
        )
        reach = np.hypot(*((each.slope_upper - each.slope_lower) / 2 for each in (first, second)))
        both = (first.status == 0) & (second.status == 0)
        agree = (abs(first.slope - second.slope) <= reach).where(both)
        forwards, backwards = (ds.calib.eiv(x, proxy, instrument=z) for x, z in (("sst", "cobe"), ("cobe", "sst")))
        moved = ds["cobe"].values.copy()
        for row in moved:
            known = np.isfinite(row)
            row[known] = np.roll(row[known], known.sum() // 3)
        weak = ds.assign(cobe=ds["cobe"].copy(data=moved)).calib.eiv("sst", proxy, instrument="cobe").status
        weak = (weak == Status.WEAK_INSTRUMENT).where(weak.isin([Status.OK, Status.WEAK_INSTRUMENT]))
        swapped = [(backwards[name] / forwards[name]).median().item() for name in ("slope", "slope_uncorrected")]
        found = {
            "Slopes of odd and even years agree within their intervals": _share(agree),
            "Slope on COBE2 over that on ERSST, each the other's instrument": f"{swapped[0]:.2f}",
            "The same ratio without correction": f"{swapped[1]:.2f}",
            "COBE2, shifted by a third of the record, is a weak instrument": _share(weak),
        }
        for label, text in found.items():
            rows.setdefault(label, []).append(text)
    return table(
        ["Records with at least 120 samples", "Sr/Ca", "d18O"], ([label, *each] for label, each in rows.items())
    )


def section(palau: xr.Dataset) -> str:
    text = f"""\
## Real errors

### EN4 at Palau

`eiv` of d18O on ERSST and EN4's salinity, with their total errors (Fischer 2024's table). The last columns
fit the thirds of the months with the least, middle and greatest stated error. The coral's slope cannot depend on how
well the sea was observed, so the kind under which they agree is the better one. This is one site.

{_palau(palau)}
"""
    if not (folder := os.environ.get("PALEOCAL_REFERENCE_DATA")):
        return f"{text}\nCoralHydro2k is left out, as `PALEOCAL_REFERENCE_DATA` is not set.\n"
    data = {proxy: anomalies(Path(folder), proxy) for proxy in ("SrCa", "d18O")}
    return f"""{text}
### ERSST and CoralHydro2k

Median slopes of `eiv` per degC, and in brackets the records fitted. The data are from {_PERIOD[0]} to {_PERIOD[1]},
without seasonal cycles and trends: CoralHydro2k (Walter et al. 2023), ERSSTv5 (Huang et al. 2017) and COBE-SST2
(Hirahara et al. 2014). The products share ships and buoys, so the instrument's noise is a lower bound.

{_database(data)}

The true slopes are unknown, but the instrument can be checked. If both products were the truth plus independent noise,
swapping them would leave the slope as it is.

{_checks(data)}
"""
