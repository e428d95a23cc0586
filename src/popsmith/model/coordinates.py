"""Coordinate reference systems, which need the optional dependencies of the extra `geo`."""

from importlib.util import find_spec
from typing import Any

from popsmith.model.errors import InputError


def require_geo(what: str) -> None:
    if not all(map(find_spec, ("shapely", "pyogrio", "pyproj"))):
        raise InputError(f"{what} needs Shapely, pyogrio and pyproj. Install popsmith with its extra 'geo'.")


def crs_named(name: Any, place: str) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(name)
    except CRSError:
        raise InputError(f"{place}: {str(name)[:80]!r} is not a coordinate system. Name one like EPSG:27700.") from None


def transformer(source: Any, target: Any) -> Any:
    """Returns a pyproj transformer whose input and output both have the easting first, as the files do."""
    from pyproj import Transformer

    return Transformer.from_crs(source, target, always_xy=True)
