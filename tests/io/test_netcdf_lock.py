"""The netCDF library is not thread-safe, and the lock that xarray keeps around it has no public name."""

import threading

import xarray as xr

from paleocal.io.grids.netcdf import Source


def test_xarray_waits_while_paleocal_has_a_file_open(tmp_path):
    xr.Dataset({"synthetic": ("x", [1.0, 2.0])}).to_netcdf(tmp_path / "synthetic.nc")
    with xr.open_dataset(tmp_path / "synthetic.nc", engine="netcdf4") as ds:
        reader = threading.Thread(target=ds.load)
        with Source.checked(tmp_path / "synthetic.nc").open():
            reader.start()
            reader.join(0.5)
            assert reader.is_alive(), "xarray no longer takes the lock that paleocal holds"
        reader.join()
        assert ds.synthetic.values.tolist() == [1, 2]
