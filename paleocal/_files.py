"""Writing output so that a failure leaves neither half a file nor a lost one."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from paleocal.errors import PaleocalError


@contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with ``target``'s name, and move it into place if the block succeeds."""
    final = Path(target).expanduser()
    if final.is_dir():
        raise PaleocalError(f"{final} is a folder. Give the name of a file to write.")
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".paleocal-", dir=final.parent))
    except OSError as error:
        raise PaleocalError(
            f"Cannot write {final}: {error.strerror}. Choose a folder that exists and that you may write to."
        ) from error
    try:
        yield scratch / final.name
        (scratch / final.name).replace(final)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
