"""Holds the readings of real files to a list that someone has looked at."""

import os
import warnings


def by_file(lines):
    """A file's name starts a line, and its readings are indented below it."""
    found, name = {}, None
    for line in lines:
        name = name if line.startswith(" ") else line
        found.setdefault(name, []).append(line)
    return found


def assert_pinned(lines, pins):
    """The folder is not part of the repository, so a file that was added to it only warns."""
    lines = list(lines)
    if os.environ.get("PALEOCAL_RENEW_PINS"):
        pins.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    found, pinned = by_file(lines), by_file(pins.read_text(encoding="utf-8").splitlines())
    assert {name: found.get(name) for name in pinned} == pinned
    if new := [name for name in found if name not in pinned]:
        warnings.warn(f"{pins.name} lacks {new}. Add them with PALEOCAL_RENEW_PINS=1.", stacklevel=2)
