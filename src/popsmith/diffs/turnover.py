"""Finds who is in both populations.

An id alone proves nothing, because every run numbers its households from 1. So each household, and each person outside
households, also has a fingerprint: a 64-bit hash of its zone, its attributes and those of its members.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from popsmith.diffs.locating import Located
from popsmith.diffs.reading import Side
from popsmith.diffs.values import as_ids
from popsmith.model.errors import plural
from popsmith.model.population import IDS
from popsmith.model.table import Unit

_MIN_AGREEING_SHARE = 0.5
"""Ids are taken to follow households if more than this share of those in both populations have equal fingerprints."""


@dataclass(frozen=True)
class Turnover:
    """`in_both` marks, for each population and unit, the rows that the other has too.

    With `by_id` they are the same households. Without, they are only alike, and are paired one to one.
    """

    by_id: bool
    in_both: list[dict[Unit, np.ndarray]]
    explanation: str


class Fingerprints:
    """Those of one population's rows, built up a column at a time."""

    def __init__(self, side: Side, located: Located, zone_column: int) -> None:
        self.side, self.located = side, located
        zones = located.pieces.to_series(zone_column).to_physical().cast(pl.UInt64).hash()
        self.hashes = {unit: zones.gather(piece) for unit, piece in located.piece.items()}
        self.outside = located.household.get("persons", np.zeros(0)) < 0

    def add(self, unit: Unit, values: pl.Series) -> None:
        self.hashes[unit] = pl.DataFrame({"so far": self.hashes[unit], "values": values}).hash_rows()

    def records(self) -> pl.DataFrame:
        """Returns the id and the fingerprint of each household, and then of each person outside households."""
        # A sum does not depend on the members' order. Its last place collects those who have no household.
        members = np.zeros(len(self.located.ids) + 1, np.uint64)
        for unit, hashes in self.hashes.items():
            np.add.at(members, self.located.household[unit], hashes.hash().to_numpy())
        records = pl.DataFrame({"id": self.located.ids, "fingerprint": members[:-1]}).with_columns(outside=False)
        if not self.outside.any():
            return records
        persons = self.side.tables["persons"]
        has_ids = persons.find(IDS["persons"])
        ids = as_ids(persons.series(IDS["persons"]).filter(self.outside)) if has_ids else pl.lit(None, pl.UInt64)
        fingerprints = self.hashes["persons"].filter(self.outside).to_frame("fingerprint")
        return pl.concat([records, fingerprints.select(id=ids, fingerprint="fingerprint", outside=True)])

    def by_unit(self, marks: np.ndarray) -> dict[Unit, np.ndarray]:
        """Spreads a mark for each of `records` to the rows of every unit."""
        of_households = np.append(marks[: len(self.located.ids)], False)
        spread = {unit: of_households[rows] for unit, rows in self.located.household.items()}
        if self.outside.any():
            spread["persons"][self.outside] = marks[len(self.located.ids) :]
        return spread


def _paired(records: Sequence[pl.DataFrame], *columns: str) -> list[np.ndarray]:
    """Marks the records that can be paired, one to one, with an equal record of the other population."""
    keys = [frame.select("outside", *columns).hash_rows().to_numpy() for frame in records]
    orders = [np.argsort(side_keys, kind="stable") for side_keys in keys]
    ordered = [side_keys[order] for side_keys, order in zip(keys, orders, strict=True)]
    marks = [np.empty(len(order), bool) for order in orders]
    for at, (these, others) in enumerate((ordered, ordered[::-1])):
        earlier_copies = np.arange(len(these)) - np.searchsorted(these, these)
        marks[at][orders[at]] = earlier_copies < np.searchsorted(others, these, "right") - np.searchsorted(
            others, these
        )
    return marks


def _is_update_of(later: Side, earlier: Side) -> bool:
    """Returns whether `later` records that it was made from the very files of `earlier`."""
    read = later.record.get("population_hashes", {}) if later.record.get("command") == "update" else {}
    return bool(earlier.hashes) and set(earlier.hashes.values()) <= set(read.values())


def turnover_of(old: Fingerprints, new: Fingerprints) -> Turnover:
    records = [old.records(), new.records()]
    same_id, same = _paired(records, "id"), _paired(records, "id", "fingerprint")
    shared, agreeing = int(same_id[0].sum()), int(same[0].sum())
    differing = plural(shared - agreeing, "id")

    def found(by_id: bool, marks: list[np.ndarray], explanation: str) -> Turnover:
        return Turnover(by_id, [old.by_unit(marks[0]), new.by_unit(marks[1])], explanation)

    if _is_update_of(new.side, old.side) or _is_update_of(old.side, new.side):
        changed = f" For {differing}, the zone, an attribute or a member has changed." * (shared > agreeing)
        return found(True, same_id, f"One is an update of the other, so a household with the same id stayed.{changed}")
    are_runs = all(side.record.get("command") == "run" for side in (old.side, new.side))
    are_identical = agreeing == len(records[0]) == len(records[1])
    bases = [side.record.get("population_hashes") for side in (old.side, new.side) if "changes" in side.record]
    have_one_base = len(bases) == 2 and bool(bases[0]) and bases[0] == bases[1]
    if are_identical or have_one_base or (agreeing > _MIN_AGREEING_SHARE * shared and not are_runs):
        reused = f" Both also have {differing} that they use for different households." * (shared > agreeing)
        return found(True, same, f"A household stayed if it has the same id, zone, attributes and members.{reused}")
    return found(
        False,
        _paired(records, "fingerprint"),
        f"The ids do not follow households from one population to the other, as in separate runs: of {shared:,} in "
        f"both, {agreeing:,} have the same zone, attributes and members. So nobody can be said to have stayed. "
        "Instead, households are matched one to one, where they are alike in all of these.",
    )
