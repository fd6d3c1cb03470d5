"""Opening a saved operator."""

import os

from paleocal._files import load_netcdf
from paleocal._format import require_readable
from paleocal.assimilation.layout import require_whole
from paleocal.assimilation.operator import ForwardOperator
from paleocal.errors import PaleocalError


def open_operator(path: str | os.PathLike[str]) -> ForwardOperator:
    """Open a forward operator that ``op.to_netcdf`` or ``paleocal operator`` saved."""
    saved = load_netcdf(path)
    try:
        require_readable(saved.attrs, "forward operator")
    except PaleocalError as error:
        raise PaleocalError(f"{path}: {error}") from None
    require_whole(saved, str(path))
    texts = [name for name, each in saved.variables.items() if each.dtype.kind == "U"]
    return ForwardOperator(saved.assign({name: saved[name].variable.astype(object) for name in texts}).drop_encoding())
