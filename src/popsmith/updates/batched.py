"""Updates a large population a batch of zones at a time, so that it is never in memory whole."""

from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from popsmith.model.problem import Problem
from popsmith.model.table import Unit
from popsmith.read.samples.stored import Pieces, Stored
from popsmith.run.engines import threads
from popsmith.stages.registry import stages_of
from popsmith.updates.batches import OldBatches, UnsortableError, sort_into_batches
from popsmith.updates.changed import OldFit
from popsmith.updates.derived import with_derived_columns
from popsmith.updates.draft import Draft, joined_drafts
from popsmith.updates.ids import new_ids
from popsmith.updates.lacking import lacking_attributes
from popsmith.updates.notes import Notes
from popsmith.updates.refitting import Progress
from popsmith.updates.updating import Updated, Updater
from popsmith.updates.whole import Updating, with_keys

MOST_HOUSEHOLDS_IN_MEMORY = 200_000

_HOUSEHOLDS_PER_REFIT = 100_000
"""Zones that need the project's method wait until there are this many households, as preparing it takes time."""


def update_in_batches(
    problem: Problem,
    old: Stored,
    tables: Mapping[Unit, Pieces],
    text_columns: Collection[str],
    scratch: Path,
    workers: int | None,
    progress: Progress,
) -> Updating | None:
    """Returns None if the population is small, or if something ties its zones together. `old` has no frames."""
    is_large = old.record.get("summary", {}).get("households", 0) > MOST_HOUSEHOLDS_IN_MEMORY
    if not is_large or "households" not in tables or problem.upper_tables or problem.boundaries:
        return None
    if old.record.get("places") or any(stage.needs_whole_region for stage in stages_of(problem)):
        return None
    with ThreadPoolExecutor(1) as background:
        old_fit = background.submit(OldFit, problem, old)
        try:
            batches = sort_into_batches(tables, problem.geography, text_columns, scratch)
        except UnsortableError:
            return None
    first = with_derived_columns(problem, batches.load(0), old.record, Notes())
    if lacking_attributes(problem, {name for frame in first.values() for name in frame.columns}):
        return None
    updater = Updater(
        problem, "refit", old.record, set(), new_ids(old.record, batches.highest_ids, batches.is_inhabited)
    )
    return Updating(updater, _parts(updater, batches, old_fit.result(), workers, progress))


def _parts(
    updater: Updater, batches: OldBatches, old_fit: OldFit, workers: int | None, progress: Progress
) -> Iterator[Updated]:
    geography = updater.problem.geography

    def update(number: int) -> tuple[Updated | None, list[Draft]]:
        frames = {unit: with_keys(unit, frame, geography.smallest) for unit, frame in batches.load(number).items()}
        frames = with_derived_columns(updater.problem, frames, updater.record, notes := Notes())
        draft = updater.copied(frames, batches.zones[number], old_fit, 1, notes, lambda *_: None)
        met, *unmet = draft.split(geography) if len(draft.unmet) else [draft]
        return updater.finished(met, 1) if len(met.zones) else None, unmet

    waiting: list[Draft] = []
    with threads(workers) as map_over:
        for number, (part, unmet) in enumerate(map_over(update, range(len(batches.zones)))):
            progress("Updating zones", batches.zones[number][-1] + 1, len(geography.zones))
            yield from [part] if part else ()
            waiting += unmet
            is_full = sum(len(draft.old["households"]) for draft in waiting) > _HOUSEHOLDS_PER_REFIT
            if waiting and (is_full or number == len(batches.zones) - 1):
                draft, waiting = joined_drafts(waiting), []
                updater.refit(draft, workers, progress)
                yield updater.finished(draft, workers)
