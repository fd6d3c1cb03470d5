import pandas as pd
import pytest
import xarray as xr


@pytest.fixture(scope="session")
def published(reference):
    """A table of the published folder, along ``time``."""
    return lambda name: pd.read_csv(reference / "published" / f"{name}.csv").rename_axis("time").to_xarray()


@pytest.fixture(scope="session")
def palau(reference):
    table = pd.read_csv(reference / "published" / "palau.csv")
    ds = xr.Dataset(coords={"time": table["t"].values})
    for column, name in {"ersstv5a": "sst", "HadEN4a": "sss", "ya": "d18O"}.items():
        value, error = table[column].str.split("±", expand=True).astype(float).values.T
        ds[name], ds[f"{name}_err"] = ("time", value), ("time", error)
    return ds
