"""The grid readers on every real netCDF file, held to what they gave when someone last looked.

After a change that is meant, run this with PALEOCAL_RENEW_PINS=1, and read the difference in real_grids.txt.
"""

import warnings
from functools import partial
from pathlib import Path

import numpy as np

import paleocal
from paleocal.io.grids import field_names
from tests.pins import assert_pinned

PINS = Path(__file__).with_name("real_grids.txt")


def mean(values):
    known = values[np.isfinite(values)]
    return f"{known.mean(dtype=float):.6g}" if known.size else "none"


def figures(ds):
    """The mean of the northern half, and that of the first step, show cells or months that changed places."""
    name = next(iter(ds))
    field, error = ds[name].compute(), ds[name].attrs.get("ancillary_variables")
    values, north = field.values, (field.lat > field.lat.mean()).broadcast_like(field).values
    spread = f"{mean(ds[error].values)} ({ds[error].error_kind})" if error else "none"
    ends = [str(each)[:10] for each in ds.time.values[[0, -1]]]
    return (
        f"{' '.join(ds)} [{field.attrs.get('units', '')}] shape={'x'.join(map(str, values.shape))} "
        f"n={np.isfinite(values).sum()} mean={mean(values)} north={mean(values[north])} first={mean(values[0])} "
        f"error={spread} time={'..'.join(ends)} {ds.attrs.get('product', '')}"
    ).strip()


def readers(path):
    for name in field_names(path):
        yield f"open_field {name}", partial(paleocal.open_field, path, name)
    yield "open_ersst", partial(paleocal.open_ersst, path)
    yield "open_en4", partial(paleocal.open_en4, path)


def outcome(read):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            found = figures(read())
        except paleocal.PaleocalError as error:
            return [f"refused: {str(error).split('. ')[0]}"]
    told = {str(each.message).split(". ")[0] for each in caught if each.category is UserWarning}
    return [found, *(f"warns: {each}" for each in sorted(told))]


def readings(folder):
    """A line for each file, and for what each reader gives of it, warns of or refuses it for."""
    for path in sorted(each for each in folder.rglob("*") if {".nc", ".nc4"} & set(each.suffixes) and each.is_file()):
        yield path.relative_to(folder).as_posix()
        for reader, read in readers(path):
            yield from (f"  {path.name}, {reader}, {line.replace(str(path), 'it')}" for line in outcome(read))
    months = folder / "gridded/ersst_ncei_v5"  # whose layout of time changes midway
    yield from (f"{months.name} as one series, {line}" for line in outcome(partial(paleocal.open_ersst, months)))


def test_every_grid_is_read_as_it_was(reference):
    assert_pinned(readings(reference), PINS)
