import netCDF4
import numpy as np
import pytest

import paleocal


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    """The folder of two years of synthetic ERSST and EN4 files, and what they hold."""
    folder = tmp_path_factory.mktemp("ocean")
    return folder, paleocal.datasets.synthetic_ocean(folder, years=2)


@pytest.fixture
def months():
    return lambda ds: np.datetime_as_string(ds.time.values, "M").tolist()


@pytest.fixture
def save(tmp_path):
    """Write a Dataset or DataArray under a name, and return the path."""

    def write(data, name="field.nc", **options):
        data.to_netcdf(tmp_path / name, **options)
        return tmp_path / name

    return write


@pytest.fixture
def stored(tmp_path):
    """Write synthetic series as they are to be stored, the same in each of 2 x 2 cells, and return the path.

    Each field is (values, dtype, attributes). ``time`` is in days since 1990 unless ``time_attrs`` say otherwise,
    and is by default the middle of each month.
    """

    def write(name="stored.nc", *, time=None, time_attrs=None, bounds=None, **fields):
        if time is None:
            time = 15.2 + 30.4375 * np.arange(max(np.size(each[0]) for each in fields.values()))
        time_attrs = {"units": "days since 1990-01-01"} | (time_attrs or {})
        with netCDF4.Dataset(tmp_path / name, "w") as file:
            for dim, values in (("time", time), ("lat", [0, 2]), ("lon", [10, 12])):
                file.createDimension(dim, len(values))
                file.createVariable(dim, "f8", (dim,))[:] = values
            if bounds is not None:
                file.createDimension("nv", 2)
                file.createVariable("edges", "f8", ("time", "nv"))[:] = bounds
                time_attrs |= {} if "climatology" in time_attrs else {"bounds": "edges"}
            file["time"].setncatts(time_attrs)
            for key, (values, dtype, attrs) in fields.items():
                variable = file.createVariable(key, dtype, ("time", "lat", "lon"), fill_value=attrs.get("_FillValue"))
                variable.set_auto_maskandscale(False)
                variable.setncatts({each: value for each, value in attrs.items() if each != "_FillValue"})
                variable[:] = np.broadcast_to(np.reshape(values, (-1, 1, 1)), variable.shape)
        return tmp_path / name

    return write
