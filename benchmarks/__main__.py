"""Write docs/performance.md. Run it on an idle machine."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from benchmarks import calibrated_interval, everyday, ratios, scale
from paleocal._saved import atomic_path


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    return found[1] if found else platform.processor()


def main() -> None:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "xarray", "dask"))
    sections = [
        f"""\
# Performance

`make bench` writes this page in one run. Hardware: {_processor()}, {os.cpu_count()} cores.
Python {platform.python_version()}, {libraries}. Short jobs give the best of several repeats, once compiled.
Long jobs run once, so on a shared machine their times scatter: a two-core ratio above 2 is such scatter.
"""
    ]
    for part in (ratios, calibrated_interval, scale, everyday):
        sections.append(part.section())
        print(sections[-1], flush=True)
    with atomic_path(Path(__file__).parents[1] / "docs" / "performance.md") as temporary:
        temporary.write_text("\n".join(sections), encoding="utf-8")


if __name__ == "__main__":
    main()
