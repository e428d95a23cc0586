"""Turns the homes' coordinates into ones between which a straight line is a distance in kilometres."""

import numpy as np

from popsmith.model.coordinates import crs_named, transformer
from popsmith.stages.homes.buildings import Housing

_MOST_DISTORTION = 0.01
"""A projection that stretches the region by more than this, as Web Mercator does, is not used for distances."""


def in_kilometres(housing: Housing, points: np.ndarray) -> np.ndarray:
    """Returns points on the projection's plane, or else in space. Coordinates of no known system are metres."""
    if housing.crs is None:
        return points / 1000
    crs = crs_named(housing.crs, "homes")
    unit = crs.axis_info[0].unit_conversion_factor / 1000
    if crs.geodetic_crs is None:
        return points * unit
    to_degrees, ellipsoid = transformer(crs, crs.geodetic_crs), crs.get_geod()
    degrees_per_unit = np.degrees(crs.geodetic_crs.axis_info[0].unit_conversion_factor)

    def in_space(plane: np.ndarray) -> np.ndarray:
        longitude, latitude = np.radians(np.array(to_degrees.transform(*plane.T.tolist())) * degrees_per_unit)
        with np.errstate(invalid="ignore"):
            radius = ellipsoid.a / 1000 / np.sqrt(1 - ellipsoid.es * np.sin(latitude) ** 2)
            from_axis, north = radius * np.cos(latitude), radius * (1 - ellipsoid.es) * np.sin(latitude)
            return np.column_stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), north])

    if not crs.is_geographic:
        corner = in_space(housing.bounds.mean(axis=0) + np.array([[0, 0], [1, 0], [0, 1]]) / unit)
        if not (np.abs(np.linalg.norm(corner[1:] - corner[0], axis=1) - 1) > _MOST_DISTORTION).any():
            return points * unit
    return np.vstack([in_space(part) for part in np.array_split(points, len(points) // 100_000 + 1)])
