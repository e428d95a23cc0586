"""Finds what a map of the changes can be drawn from: the zones' outlines, or else the homes."""

import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from popsmith.diffs.reading import Side, sha256_of
from popsmith.diffs.values import as_numbers
from popsmith.model.errors import InputError, listed
from popsmith.read.files.finding import Files
from popsmith.read.tables.zones import read_outlines
from popsmith.read.words import folded_name
from popsmith.stages.homes.columns import X, Y

Outlines = Mapping[str, list[np.ndarray]]
_SQUARES_PER_SIDE = 60
"""Half as many as in a run's map, because a difference needs more households than a count to show a pattern."""


def outlines_in(path: Path, level: str, zones: Sequence[str], notes: list[str]) -> Outlines:
    """Reads a GeoJSON file. The codes are in the property named like the level, or else the one that has most zones."""
    files = Files([Path()], remedy_if_missing="Correct --geojson.")
    try:
        features = json.loads(files.decoded(str(path), files.unpacked(str(path))))["features"]
        codes: dict[str, set[str]] = {}
        for feature in features:
            for key, code in ({"id": feature.get("id")} | (feature.get("properties") or {})).items():
                codes.setdefault(key, set()).add(str(code))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: it is not a GeoJSON FeatureCollection. Export the zones as one.") from None
    matches = {key: len(found.intersection(zones)) for key, found in codes.items()}
    best = [key for key, count in matches.items() if count == max(matches.values()) and 2 * count > len(zones)]
    keys = [key for key, count in matches.items() if count and folded_name(key) == folded_name(level)] or best
    if len(keys) != 1:
        raise InputError(
            f"{path}: none of its properties ({listed(codes)}) clearly has the zones' codes, such as "
            f"{listed(zones[:2])}. Call the one that has them {level!r}."
        )
    outlines = read_outlines(str(path), keys[0], zones, files)
    notes += files.notes
    return outlines


def _recorded_files(side: Side) -> Iterator[Path]:
    """Yields the GeoJSON files that a population's run read, if they are unchanged and can still be found.

    run.json has their names and hashes, and the command, which names the project and any folders of data.
    """
    words = []
    with suppress(ValueError):
        words = [word.removeprefix("--data=") for word in shlex.split(side.record.get("invocation") or "")]
    starts = [Path(), *([side.folder, *side.folder.resolve().parents][:4] if side.folder else [])]
    folders = [start / folder for start in starts for word in ["", *words] for folder in (word, Path(word).parent)]
    for name, recorded in side.record.get("input_hashes", {}).items():
        for path in dict.fromkeys(folder / name for folder in folders) if "json" in name.lower() else ():
            with suppress(OSError, ValueError):
                if path.is_file() and sha256_of(path) == recorded:
                    yield path
                    break


def recorded_outlines(sides: Sequence[Side], level: str, zones: Sequence[str], notes: list[str]) -> Outlines:
    """Returns the outlines of the project of either population, or none."""
    for side in sides[::-1]:
        if not side.levels or folded_name(side.levels[-1]) != folded_name(level):
            continue
        if side.outlines:
            return side.outlines
        # A project may also have the outlines of a crossing level, whose codes could be mistaken for the zones'.
        found: list[tuple[Outlines, list[str]]] = []
        for path in _recorded_files(side):
            file_notes: list[str] = []
            with suppress(InputError):
                found.append((outlines_in(path, level, zones, file_notes), file_notes))
        if found:
            outlines, file_notes = max(found, key=lambda candidate: len(candidate[0]))
            notes += file_notes
            return outlines
    return {}


def change_by_square(sides: Sequence[Side]) -> np.ndarray | None:
    """Returns the column, the row from the south and the change in households of each square that has a home.

    Returns None unless both populations have homes, in one coordinate system.
    """
    tables = [side.tables["households"] for side in sides]
    systems = {side.record["crs"] for side in sides if side.record.get("crs")}
    if len(systems) > 1 or not all(rows.find(X) and rows.find(Y) for rows in tables):
        return None
    points = []
    for rows in tables:
        x, y = as_numbers(rows.series(X)), as_numbers(rows.series(Y))
        if x is None or y is None:
            return None
        homes = np.column_stack([x.to_numpy(), y.to_numpy()])
        points.append(homes[np.isfinite(homes).all(axis=1)])
    if not all(map(len, points)):
        return None
    lows, highs = np.array([homes.min(axis=0) for homes in points]), np.array([homes.max(axis=0) for homes in points])
    if (lows.max(axis=0) > highs.min(axis=0)).any():  # they do not overlap, so their systems must differ
        return None
    low, high = lows.min(axis=0), highs.max(axis=0)
    in_degrees = (np.abs([low, high]) <= (360, 90)).all()
    scale = np.array([np.cos(np.radians((low[1] + high[1]) / 2)) if in_degrees else 1.0, 1.0])
    scale *= _SQUARES_PER_SIDE / (((high - low) * scale).max() + 1e-12)
    squares = [((homes - low) * scale).astype(np.int64).clip(0, _SQUARES_PER_SIDE - 1) for homes in points]
    old, new = (np.bincount(found @ (1, _SQUARES_PER_SIDE), minlength=_SQUARES_PER_SIDE**2) for found in squares)
    occupied = np.flatnonzero(old + new)
    return np.array([occupied % _SQUARES_PER_SIDE, occupied // _SQUARES_PER_SIDE, (new - old)[occupied]])
