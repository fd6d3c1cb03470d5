"""What the readers of gridded netCDF share: from files to a lazy monthly field with its error."""
