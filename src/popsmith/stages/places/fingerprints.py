"""Records what decided the choice of places, so that an update can say when that has changed."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from popsmith.stages.places.kinds import Kind

FINGERPRINTS = "places_fingerprints"
"""Their key in run.json."""


def _digest(*parts: Any) -> str:
    arrays = (np.asarray(part, "<f8").round(4).tobytes() for part in parts if part is not None)
    return hashlib.sha256(b"".join(arrays)).hexdigest()[:16]


def fingerprints_of(kind: Kind) -> dict[str, str]:
    """Returns a hash for each of the section's keys that steers persons, but cannot make their place invalid."""
    sites, flows, spec = kind.sites, kind.flows, kind.spec
    is_listed = sites.ids.is_not_null().to_numpy()
    parts = {
        "file": None if kind.sizes else (sites.points[is_listed], sites.capacity[is_listed], sites.weight[is_listed]),
        "sizes": kind.sizes,
        "jobs": None if kind.jobs is None else (kind.jobs,),
        "flows": flows and (flows.origin, flows.destination, flows.persons),
        "mean_km": None if spec.mean_km is None else (spec.mean_km,),
        "own_zone": None if spec.own_zone is None else (spec.own_zone,),
    }
    return {key: _digest(*values) for key, values in parts.items() if values is not None}


def changed_keys(kind: Kind, record: Mapping[str, Any]) -> list[str]:
    """Returns the keys that differ from those of the old run.json. One of an earlier release does not tell."""
    if (old := record.get(FINGERPRINTS, {}).get(kind.name)) is None:
        return []
    new = fingerprints_of(kind)
    return sorted(key for key in {*old, *new} if old.get(key) != new.get(key))
