"""What can be downloaded, and from where."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from numbers import Integral

from paleocal.errors import PaleocalError, require_choice, unknown_name

SITES = {
    "ncei": "https://www.ncei.noaa.gov",
    "psl": "https://downloads.psl.noaa.gov",
    "metoffice": "https://www.metoffice.gov.uk",
    "lipdverse": "https://lipdverse.org",
    "github": "https://raw.githubusercontent.com",
}
_EN4_ROOT = "/hadobs/en4/"
_PALAU = "/Mattriks/MeasurementErrorModels.jl/6a2e322a260e7f2c8588a5b92c2bd074e0f61736/docs/src/assets/Palaui.csv"
_EN4_TERMS = (
    "EN4 is under the Non-Commercial Government Licence v2: non-commercial use only, with attribution to the Met "
    "Office. Cite Good, Martin and Rayner (2013), doi:10.1002/2013JC009067."
)


@dataclass(frozen=True)
class Download:
    """Files for one subfolder of the cache. A ``series`` has a file for each month or year, in order."""

    subfolder: str
    urls: tuple[str, ...]
    series: bool = False
    terms: str = ""
    listing: str = ""


def look_up(name: str, period: Sequence[int] | None, version: str | None) -> Download:
    key = str(name).casefold()
    if key == "ersst":
        return _ersst(period, "v5" if version is None else version)
    if key == "en4":
        return _en4(period, "g10" if version is None else version)
    single = {
        "coralhydro2k": f"{SITES['lipdverse']}/CoralHydro2k/current_version/CoralHydro2k1_0_1.zip",
        "palau": SITES["github"] + _PALAU,
    }
    if key not in single:
        raise unknown_name("data set", name, ["ersst", "en4", *single])
    if period is not None or version is not None:
        raise PaleocalError(f"{name} is one file, with no choice of period or version. Leave them out.")
    return Download(key, (single[key],))


def file_name(url: str) -> str:
    return url.rpartition("/")[2]


def listed_urls(listing: str) -> dict[str, str]:
    """The addresses in EN4's download list, by file name. Only their paths are used, so they stay on its site."""
    paths = re.findall(rf"{_EN4_ROOT}[\w./-]+\.zip", listing)
    return {file_name(path): SITES["metoffice"] + path for path in paths}


def _ersst(period: Sequence[int] | None, version: str) -> Download:
    require_choice("version", version, ("v3b", "v4", "v5", "v6"))
    if period is None and version in ("v5", "v6"):
        return Download(f"ersst-{version}-psl", (f"{SITES['psl']}/Datasets/noaa.ersst.{version}/sst.mnmean.nc",))
    folder = f"/pub/data/cmb/ersst/{version}/netcdf"
    if version == "v6":
        folder = "/data/sea-surface-temperature-extended-reconstructed/v6/access"
    stem = "ersst" if version == "v3b" else f"ersst.{version}"
    years, today = _years(f"ERSST {version}", period, 1850 if version == "v6" else 1854), date.today()
    months = [(year, month) for year in years for month in range(1, 13) if (year, month) <= (today.year, today.month)]
    urls = tuple(f"{SITES['ncei']}{folder}/{stem}.{year}{month:02d}.nc" for year, month in months)
    return Download(f"ersst-{version}", urls, series=True)


def _en4(period: Sequence[int] | None, version: str) -> Download:
    require_choice("version", version, ("g10", "l09", "c13", "c14"))
    root, stem = SITES["metoffice"] + _EN4_ROOT, f"EN.4.2.2.analyses.{version}"
    urls = tuple(
        f"{root}data/en4-2-1/{'EN.4.2.2/' if year < 2021 else ''}{stem}.{year}.zip"
        for year in _years("EN4 (about 300 MB a year)", period, 1900)
    )
    return Download(f"en4-{version}", urls, True, _EN4_TERMS, f"{root}{stem}.download-list.txt")


def _years(product: str, period: Sequence[int] | None, first: int) -> range:
    last = date.today().year
    is_pair = isinstance(period, Sequence) and len(period) == 2 and all(isinstance(each, Integral) for each in period)
    if period and is_pair and first <= period[0] <= period[1] <= last:
        return range(period[0], period[1] + 1)
    given = "" if period is None else f", not {period!r}"
    raise PaleocalError(f"{product} needs a period: a first and a last year between {first} and {last}{given}.")
