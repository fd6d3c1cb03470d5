"""Arrays in, arrays out. Nothing here imports xarray, dask or pandas."""
