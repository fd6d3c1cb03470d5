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
