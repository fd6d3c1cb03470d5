import numpy as np
import pytest
import xarray as xr

import paleocal


@pytest.fixture(scope="session")
def ocean():
    return paleocal.datasets.synthetic_ocean(years=10)


@pytest.fixture
def sst(ocean):
    return ocean[["sst", "sst_err"]]


@pytest.fixture
def record():
    """One synthetic record as open_records gives it. By default its values count its samples."""

    def make(years, values=None, lat=0.0, lon=180.0, name="core"):
        values = np.arange(len(years), dtype=float) if values is None else values
        columns = {"d18O": values, "d18O_err": np.full(len(years), 0.1), "year": years}
        coords = {"record": [name], "lat": ("record", [lat]), "lon": ("record", [lon])}
        return xr.Dataset({key: (("record", "sample"), [each]) for key, each in columns.items()}, coords)

    return make
