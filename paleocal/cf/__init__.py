"""The one reading of metadata, for netCDF files and for Datasets in memory alike."""
