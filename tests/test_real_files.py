"""Every reader of tables and records on every real file, held to what it gave when someone last looked.

After a change that is meant, run this with PALEOCAL_RENEW_PINS=1, and read the difference in real_files.txt.
"""

import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal.io.table.loggers import read_site_series
from paleocal.io.table.settings import TableOptions
from tests.pins import assert_pinned

PINS = Path(__file__).with_name("real_files.txt")
OF_OTHER_ARCHIVES = ("d18O", "MgCa", "ringWidth", "MXD", "dD", "temperature")


def mean(values):
    known = values[np.isfinite(values)]
    return f"{math.fsum(known) / known.size:.6g}" if known.size else "none"


def figures(values, errors, times):
    times = times[np.isfinite(values)]
    ends = [str(each)[:19] if times.dtype.kind == "M" else f"{each:.3f}" for each in (*times[:1], *times[-1:])]
    return f"n={times.size} mean={mean(values)} error={mean(errors)} time={'..'.join(ends)}"


def of_records(path, **options):
    ds = paleocal.open_records(path, **options)
    values, errors = (ds[name].values for name in list(ds.data_vars)[:2])
    for k, name in enumerate(ds.record.values):
        flags = [flag for flag in ("is_anomaly", "implausible", "duplicate_of") if ds[flag].values[k]]
        place = f"at={ds.lat.values[k]:.2f},{ds.lon.values[k]:.2f}"
        yield " ".join([f"{name}:", figures(values[k], errors[k], ds.year.values[k]), place, *flags])


def of_columns(ds):
    for name, column in ds.data_vars.items():
        if column.dtype.kind == "f":
            error = column.attrs.get("ancillary_variables")
            errors = ds[error].values if error else np.empty(0)
            times = ds[column.dims[0]].values
            yield f"{name} [{column.attrs.get('units', '')}]: {figures(column.values, errors, times)}"


def readers(path):
    for proxy in ("d18O", "SrCa"):
        yield f"{proxy} records", lambda proxy=proxy: of_records(path, proxy=proxy)
    if path.suffix in (".lpd", ".zip"):
        for proxy in OF_OTHER_ARCHIVES if path.parent.name in ("not_coral", "users") else ():
            yield f"{proxy} of all archives", lambda proxy=proxy: of_records(path, proxy=proxy, archive="all")
    else:
        yield "table", lambda: of_columns(paleocal.read_table(path))
        if path.parent.name == "users":
            yield "logger", lambda: of_columns(read_site_series(path, "sst", None, [], TableOptions(), 0.8))


def readings(folder):
    """A line for each series that a reader gives. One that refuses a file gives none."""
    for path in sorted(each for each in folder.rglob("*.*") if each.suffix not in (".nc", ".md") and each.is_file()):
        yield path.relative_to(folder).as_posix()
        for reader, read in readers(path):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                try:
                    yield from [f"  {path.name}, {reader}, {line}" for line in read()]
                except paleocal.PaleocalError:
                    continue


def test_every_file_is_read_as_it_was(reference):
    assert_pinned(readings(reference), PINS)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_noaas_corals_agree_with_an_independent_list(reference):
    listed = pd.read_csv(reference / "corpus/records.csv")
    assert len(listed) == 71
    for file, proxy, n, expected in listed.itertuples(index=False):
        values = paleocal.open_records(reference / "corpus" / file, proxy=proxy)[proxy]
        found = list(zip(values.count("sample").values, values.mean("sample").values, strict=True))
        assert (n, approx(expected, abs=1e-6)) in found, file


def test_a_batch_fits_noaas_corals(reference, cli, tmp_path):
    sst = reference / "gridded/ersst_v5_tropics_190001-202212.nc"
    # Nine more d18O records have too few samples in the years of ERSST, or none.
    for proxy, fitted in (("d18O", 54), ("SrCa", 26)):
        options = "--proxy", proxy, "--sst", sst, "--sst-err", 0.2, "--default-error", 0.05
        assert cli("batch", reference / "corpus/noaa", *options, "--out", tmp_path / f"{proxy}.nc").code == 0
        fit = xr.load_dataset(tmp_path / f"{proxy}.nc")
        assert (fit.status == 0).sum() >= fitted and fit.slope.median() < 0
