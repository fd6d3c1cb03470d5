"""The version stamp on saved fits and operators."""

from collections.abc import Mapping
from typing import Any

from paleocal._version import FORMAT_VERSION, __version__
from paleocal.errors import PaleocalError


def version_attrs() -> dict[str, Any]:
    """Attributes that say which release and which format wrote a result."""
    return {"paleocal_version": __version__, "paleocal_format_version": FORMAT_VERSION}


def require_readable(attrs: Mapping[Any, Any], kind: str) -> None:
    """Raise unless ``attrs`` belong to a ``kind`` of result in a format that this release reads."""
    version = attrs.get("paleocal_format_version")
    if version is None:
        raise PaleocalError(
            f"This is not a paleocal {kind}: it has no paleocal_format_version attribute. "
            f"Use a {kind} as paleocal made it, with its attributes kept."
        )
    if not str(version).isdigit() or not 1 <= int(version) <= FORMAT_VERSION:
        raise PaleocalError(
            f"This {kind} has format version {version}, but paleocal {__version__} reads up to version "
            f"{FORMAT_VERSION}. Upgrade paleocal to use it."
        )
