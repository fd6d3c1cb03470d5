"""The folder that holds downloads, and files that were slow to derive."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

import platformdirs

from paleocal.errors import PaleocalError


def cache_folder() -> Path:
    """``PALEOCAL_CACHE``, or else the user's cache folder."""
    return Path(os.environ.get("PALEOCAL_CACHE") or platformdirs.user_cache_dir("paleocal")).expanduser().absolute()


def make_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PaleocalError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose one that you may write to; the variable "
            "PALEOCAL_CACHE sets where the cache is."
        ) from error
    return folder


def derived_path(sources: Iterable[Path], *recipe: object) -> Path:
    """Where to keep what ``recipe`` makes of ``sources``. The name changes when any of them does."""
    stamps = [(str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in sources]
    digest = hashlib.sha256(repr((stamps, recipe)).encode()).hexdigest()[:32]
    return make_folder(cache_folder() / "derived") / f"{digest}.nc"
