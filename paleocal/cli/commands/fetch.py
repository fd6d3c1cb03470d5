"""``paleocal fetch``."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    name: Annotated[str, typer.Argument(help="ersst, en4, coralhydro2k or palau.")],
    period: Annotated[
        tuple[int, int] | None,
        typer.Option(metavar="FIRST LAST", help="Years. EN4 needs them; ERSST without them is one file of all months."),
    ] = None,
    version: Annotated[
        str | None, typer.Option(help="ERSST: v3b, v4, v5 or v6 [v5]. EN4: g10, l09, c13 or c14 [g10].")
    ] = None,
    folder: Annotated[Path | None, typer.Option(help="The cache [PALEOCAL_CACHE, or your system's].")] = None,
    refresh: Annotated[bool, typer.Option("--refresh", help="Download again what the cache holds.")] = False,
) -> None:
    """Download a public data set, and print where it is."""
    from paleocal.io.downloads import fetch

    found = fetch(name, period=period, version=version, folder=folder, refresh=refresh)
    print(found[0].parent if isinstance(found, list) else found)
