"""LiPD's JSON, in which any key may be absent, null, "NA", or a number written as text."""

import math
import re
from typing import Any

Node = dict[str, Any]


def child(node: Node, key: str) -> Node:
    found = node.get(key)
    return found if isinstance(found, dict) else {}


def children(node: Node, *keys: str) -> list[Node]:
    found = [node.get(key) for key in keys]
    listed = [each for value in found for each in (value if isinstance(value, list) else [value])]
    return [each for each in listed if isinstance(each, dict)]


def text(node: Node, *keys: str) -> str:
    """The first of these keys that has a value, as one line of text."""
    for key in keys:
        value = node.get(key)
        if isinstance(value, str | int | float):
            line = " ".join(re.sub("[\x00-\x1f\x7f\ud800-\udfff]", " ", str(value)).split())
            if line.lower() not in ("", "na", "nan", "n/a", "none", "null"):
                return line
    return ""


def number(value: object) -> float:
    try:
        return float(value) if isinstance(value, str | int | float) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def is_true(node: Node, key: str) -> bool:
    return text(node, key).lower() in ("1", "1.0", "true", "yes")


def position(metadata: Node) -> tuple[float, float]:
    """Latitude and longitude. GeoJSON has them the other way round."""
    geo = child(metadata, "geo")
    coordinates = child(geo, "geometry").get("coordinates")
    if isinstance(coordinates, list) and len(coordinates) >= 2:
        return number(coordinates[1]), number(coordinates[0])
    return number(geo.get("latitude")), number(geo.get("longitude"))


def site_name(metadata: Node) -> str:
    geo = child(metadata, "geo")
    return text(geo, "siteName") or text(child(geo, "properties"), "siteName")


def species(column: Node) -> str:
    genus, name = text(column, "archiveGenus", "sensorGenus"), text(column, "archiveSpecies", "sensorSpecies")
    return name if name[:1].isupper() else f"{genus} {name}".strip()


def citation(metadata: Node) -> str:
    """The first publication, with its DOI."""
    for paper in children(metadata, "pub"):
        authors = text(paper, "author") or "; ".join(text(each, "name") for each in children(paper, "author"))
        parts = (authors, text(paper, "year", "pubYear"), text(paper, "title"), text(paper, "journal"))
        line = text(paper, "citation") or ". ".join(part.rstrip(".") for part in parts if part)
        doi = text(paper, "doi") or next((text(each, "id") for each in children(paper, "identifier")), "")
        if line or doi:
            return line if doi in line else f"{line} doi:{doi}".strip()
    return ""
