"""An update of some zones before the stages have run: who stays, and who has come so far."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from popsmith.model.geography import Geography
from popsmith.model.table import Unit
from popsmith.updates.merging import Frames, append_frames
from popsmith.updates.notes import Notes
from popsmith.updates.views import Rows, only, others, rows_in_zones


@dataclass
class Draft:
    """`stays` marks rows of `old`. `unmet` are those of the `zones` that do not fit yet.

    `numbers_used` has, by unit and for every zone of the problem, how many ids are taken or kept for copies.
    """

    zones: np.ndarray
    old: Frames
    stays: Rows
    added: Frames
    unmet: np.ndarray
    numbers_used: dict[Unit, np.ndarray]
    notes: Notes

    def split(self, geography: Geography) -> tuple["Draft", "Draft"]:
        """Returns the drafts of the zones that fit, and of those that do not."""
        codes = [geography.zones[zone] for zone in self.unmet]
        old_rows, new_rows = (rows_in_zones(frames, geography.smallest, codes) for frames in (self.old, self.added))

        def part(zones: np.ndarray, old: Rows, new: Rows, unmet: np.ndarray, notes: Notes) -> Draft:
            stays = {unit: marked[old[unit]] for unit, marked in self.stays.items()}
            return Draft(zones, only(self.old, old), stays, only(self.added, new), unmet, self.numbers_used, notes)

        met = np.setdiff1d(self.zones, self.unmet)
        return (
            part(met, others(old_rows), others(new_rows), self.unmet[:0], self.notes),
            part(self.unmet, old_rows, new_rows, self.unmet, Notes() if len(met) else self.notes),
        )


def joined_drafts(drafts: Sequence[Draft]) -> Draft:
    """Joins drafts in which no zone fits yet."""
    zones, units = np.concatenate([draft.zones for draft in drafts]), drafts[0].old
    notes = Notes()
    for draft in drafts:
        notes.add(draft.notes)
    return Draft(
        zones,
        append_frames([draft.old for draft in drafts]),
        {unit: np.concatenate([draft.stays[unit] for draft in drafts]) for unit in units},
        append_frames([draft.added for draft in drafts]),
        zones,
        {unit: np.max([draft.numbers_used[unit] for draft in drafts], axis=0) for unit in units},
        notes,
    )
