"""Reads `update.boundaries`, the file that leads from an old population's zones to the project's."""

import numpy as np

from popsmith.model.errors import InputError, listed, with_nearest
from popsmith.model.geography import Boundaries, Geography
from popsmith.read.files.finding import Files
from popsmith.read.spec import BoundariesSpec
from popsmith.read.tables.records import read_records, wanted_rows, with_one_decimal_mark
from popsmith.read.words import folded


def read_boundaries(spec: BoundariesSpec, geography: Geography, files: Files, project: str) -> Boundaries:
    place = f"{project}: update.boundaries"
    records = read_records(spec, files, place, [spec.old, spec.new, *filter(None, [spec.weight])])
    records = with_one_decimal_mark(records.take(np.flatnonzero(wanted_rows(records, spec))))
    source = records.grid.name
    for key, name in (("from", spec.old), ("to", spec.new)):
        if name not in records.columns:
            raise InputError(
                f"{source}: there is no column {name!r}. Name one of {listed(records.columns)} in "
                f"update.boundaries.{key}."
            )
    if not len(records):
        raise InputError(f"{source}: it has no rows. Give one for each overlap of an old zone with a new one.")
    old, new = (records.ids(name) for name in (spec.old, spec.new))
    spelling = {folded(code): code for code in geography.zones}
    weights = records.weights(spec.weight)
    if {*spelling, *map(folded, old.labels)}.isdisjoint(map(folded, new.labels)):
        raise InputError(
            f"{source}: {with_nearest(new.labels[:3], geography.zones)} in {spec.new!r} is no {geography.smallest} of "
            "the project, nor is any other. Fix the codes, or exchange update.boundaries.from and .to."
        )
    overlaps: dict[str, dict[str, float]] = {}
    # Sorted, so that the sums do not depend on the order of the rows.
    for row in np.argsort(weights, kind="stable").tolist():
        of_zone, code = overlaps.setdefault(folded(old.labels[old.codes[row]]), {}), new.labels[new.codes[row]]
        code = spelling.get(folded(code), code)
        of_zone[code] = of_zone.get(code, 0.0) + weights[row] if spec.weight else 1.0
    return Boundaries(
        source, {code: dict(sorted(new.items())) for code, new in overlaps.items()}, bool(spec.weight), spec.old
    )
