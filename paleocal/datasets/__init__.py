"""Data that come with paleocal."""

from pathlib import Path

import xarray as xr

from paleocal.datasets.ocean import synthetic_ocean

__all__ = ["heron_island", "synthetic_ocean"]


def heron_island() -> xr.Dataset:
    """Real monthly coral d18O and sea-surface temperature from Heron Island, with their errors (n = 94).

    Measured by Brenner et al. (2017), and printed as Table 8 of Mudelsee (2023) under CC BY 4.0. The d18O is centred.
    """
    import pandas as pd

    here = Path(__file__).parent
    folder = here / "data" if (here / "data").is_dir() else here.parents[1] / "data"  # a wheel, or a checkout
    ds = pd.read_csv(folder / "heron_island.csv", index_col="time").to_xarray()
    for name, long_name, units in (("d18O", "coral d18O", "permil"), ("sst", "sea-surface temperature", "degC")):
        ds[name].attrs = {"long_name": long_name, "units": units, "ancillary_variables": f"{name}_err"}
        ds[f"{name}_err"].attrs = {"long_name": f"standard error of {long_name}", "units": units}
    ds["time"].attrs = {"long_name": "year CE", "units": "year"}
    return ds.assign_attrs(source="Brenner et al. (2017); Mudelsee (2023), Table 8, CC BY 4.0")
