"""Counts what the warnings and the report say of one kind of place."""

from collections import Counter

import numpy as np

from popsmith.model.errors import plural
from popsmith.stages.homes.mapping import households_by_square, map_of
from popsmith.stages.places.generating import has_ground
from popsmith.stages.places.kinds import Kind
from popsmith.stages.places.placing import Placing

_KM_EDGES = (0.25, 0.5, 1, 2, 3, 5, 10, 20, 30, 50, 100)
_FULLNESS_EDGES = (1e-9, 0.25, 0.5, 0.75, 1)
_FULLNESS_NAMES = ("empty", "under 25%", "25% to 50%", "50% to 75%", "75% or more", "full")
_SIZE_EDGES = (1, 5, 10, 20, 50, 100, 250, 500, 1000)

_MOST_MISS_OF_MEAN, _MOST_MISS_OF_SHARE = 0.05, 0.03


def _banded(name: str, values: np.ndarray, edges: tuple[float, ...]) -> dict[str, float]:
    counts = np.bincount(np.searchsorted(edges, values, "right"))
    return {f"{name} {band}": int(count) for band, count in enumerate(counts)}


def counts_of(placing: Placing) -> dict[str, float]:
    kind, persons, sites, place = placing.kind, placing.persons, placing.sites, placing.place
    needs = persons.in_need_of(kind)
    if kind.is_residence and "x" in persons.frame.columns:
        needs &= (place >= 0) | persons.frame["x"].is_null().to_numpy()
    unplaced, is_place = np.flatnonzero(needs & (place < 0)), sites.ids.is_not_null().to_numpy()
    category, site_category, admits = persons.admission(kind, sites, unplaced)
    is_refused = ~np.asarray(admits[:, np.unique(site_category)].any(axis=1))[category] & (kind.admits is not None)
    housing, points = persons.problem.sections["homes"], placing.points
    is_nowhere = ~is_refused & ~has_ground(housing)[persons.piece[unplaced]]
    if is_nowhere.any():
        is_nowhere &= np.isnan(persons.household_points()[unplaced, 0])
    km = persons.columns.numbers(name) if (name := kind.column("km")) in persons.frame else np.zeros(0)
    km, loads, capacity = km[~np.isnan(km)], placing.occupancy[is_place], sites.capacity[is_place]
    is_on_map = ((points >= housing.bounds[0]) & (points <= housing.bounds[1])).all(axis=1)
    is_limited = np.isfinite(capacity) & (capacity > 0)
    return {
        "in need": int(needs.sum()),
        "placed": int((place >= 0).sum()),
        "unplaced": len(unplaced),
        "not admitted": int(is_refused.sum()),
        "no point": int(is_nowhere.sum()),
        "no weight": int(((sites.weight == 0) & (sites.capacity > placing.occupancy)).sum()),
        "own zone": int((np.append(sites.zone, -1)[place] == persons.zone).sum()),
        "area only": int((~is_place[place[place >= 0]]).sum()),
        "places": len(loads),
        "journeys": len(km),
        "km": float(km.sum()),
        "squared km": float((km**2).sum()),
        **_banded("distance", km, _KM_EDGES),
        **_banded("fullness", loads[is_limited] / capacity[is_limited], _FULLNESS_EDGES),
        **_banded("size", loads, _SIZE_EDGES),
        **{f"square {square}": count for square, count in households_by_square(housing, points[is_on_map]).items()},
    }


def warnings_of(kind: Kind, counts: Counter[str], are_kept: bool) -> list[str]:
    """`are_kept` says that an update has let persons keep their places, so only some of them chose."""
    key, warnings, spec = f"places.{kind.name}", [], kind.spec
    kept = are_kept * (
        "The places allow no closer fit while those who stayed keep theirs. For everyone to choose again, set "
        f"{key}.reassign = true."
    )
    if not counts["in need"]:
        warnings.append(f"Nobody needs a place in {key}. Check its 'who'.")
    if unplaced := counts["unplaced"]:
        refused, nowhere = counts["not admitted"], counts["no point"]
        without_room = unplaced - refused - nowhere
        reasons = [f"no place admits {refused:,}"] * bool(refused)
        reasons += [f"{nowhere:,} have no home, building or outline to start from"] * bool(nowhere)
        reasons += [f"{without_room:,} found none with room"] * bool(without_room)
        remedies = ["Add places or capacity, or narrow 'who'."] * (unplaced > nowhere)
        remedies += ["Give their zones buildings or homes.outlines."] * bool(nowhere)
        if without_room and counts["no weight"]:
            remedies.append(f"Nobody goes to the {plural(counts['no weight'], 'place')} whose weight is 0.")
        warnings.append(
            f"{plural(unplaced, 'person')} of {counts['in need']:,} got no place in {key}, so their "
            f"{kind.column('id')} is blank: {', and '.join(reasons)}. {' '.join(remedies)}"
        )
    if spec.mean_km and not kind.is_residence and (journeys := counts["journeys"]):
        mean = counts["km"] / journeys
        error = np.sqrt(max(counts["squared km"] / journeys - mean**2, 0) / journeys)
        if abs(mean - spec.mean_km) > max(_MOST_MISS_OF_MEAN * spec.mean_km, 3 * error):
            cause = kept or (
                "The places that admit these persons and have room allow no closer fit"
                f"{' with this own_zone' * (spec.own_zone is not None)}. Check mean_km and the places."
            )
            warnings.append(
                f"The mean distance in {key} is {mean:.3g} km, and mean_km asks for {spec.mean_km:g}. {cause}"
            )
    if spec.own_zone is not None and (placed := counts["placed"]):
        share = counts["own zone"] / placed
        if abs(share - spec.own_zone) > max(_MOST_MISS_OF_SHARE, 1.5 / np.sqrt(placed)):
            warnings.append(
                f"{share:.0%} have their place of {key} in their own zone, and own_zone asks for {spec.own_zone:.0%}. "
                + (kept or "The zones' places allow no closer fit with this mean_km. Check both, and the places.")
            )
    return warnings


def report_of(kind: Kind, counts: Counter[str]) -> str:
    from popsmith.report.charts import bars
    from popsmith.report.pages import rendered

    def chart(title: str, name: str, labels: list[str]) -> dict[str, str | None] | None:
        values = [counts[f"{name} {band}"] for band in range(len(labels))]
        shown = np.flatnonzero(values)
        bands = slice(shown[0], shown[-1] + 1) if len(shown) else None
        return bands and {"title": title, "chart": bars(title, labels[bands], values[bands]), "caption": None}

    distances = [f"{low:g} to {high:g} km" for low, high in zip((0, *_KM_EDGES), _KM_EDGES, strict=False)]
    sizes = [f"{low} to {high - 1}" for low, high in zip(_SIZE_EDGES, _SIZE_EDGES[1:], strict=False)]
    charts = (
        None
        if kind.is_residence
        else chart("Persons by distance from home", "distance", [*distances, f"{_KM_EDGES[-1]} km or more"]),
        chart("Places by how full they are", "fullness", list(_FULLNESS_NAMES)),
        chart("Places by their number of persons", "size", ["0", *sizes, f"{_SIZE_EDGES[-1]} or more"]),
    )
    squares = {int(key.split()[1]): count for key, count in counts.items() if key.startswith("square ") and count}
    return rendered(
        "places.html",
        kind=kind,
        counts=counts,
        charts=list(filter(None, charts)),
        map=map_of(squares, f"places of {kind.name}", f"{kind.name}: persons whose place is in each square")
        if squares
        else "",
    )
