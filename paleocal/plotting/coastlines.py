"""Coastlines from cartopy, if it is installed and has or can get them. A map never fails or hangs for their sake."""

import threading
from contextlib import suppress
from functools import cache
from importlib.util import find_spec

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import NDArray

_PATIENCE = 10.0  # seconds; cartopy downloads the shapes on first use, without a time limit of its own


def draw_coastlines(ax: Axes) -> None:
    if lines := _shapes():
        wrapped = [line + [shift, 0.0] for line in lines for shift in (0.0, 360.0)]
        ax.add_collection(LineCollection(wrapped, colors="0.15", linewidths=0.5), autolim=False)


@cache
def _shapes() -> list[NDArray[np.float64]]:
    lines: list[NDArray[np.float64]] = []

    def read() -> None:
        with suppress(Exception):
            from cartopy.feature import COASTLINE

            shapes = list(COASTLINE.with_scale("110m").geometries())
            lines.extend([np.array(part.coords) for each in shapes for part in getattr(each, "geoms", [each])])

    if find_spec("cartopy") is not None:
        reader = threading.Thread(target=read, daemon=True)
        reader.start()
        reader.join(_PATIENCE)
    return lines
