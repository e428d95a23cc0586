"""Finds how many households each zone has, and the table that divides them by size."""

import math

import numpy as np

from popsmith.model.bands import Band
from popsmith.model.population import SIZE
from popsmith.read.drafting.choices import NONE, Findings, flag
from popsmith.read.drafting.general.counts import Counts
from popsmith.read.drafting.general.evidence import Evidence
from popsmith.read.drafting.general.flags import flag_value, series_named
from popsmith.read.drafting.general.lexicon import meanings
from popsmith.read.drafting.general.names import topic_of
from popsmith.read.drafting.general.partitions import Partition, size_partitions
from popsmith.read.drafting.general.plan import Labels, Plan, PlannedTable
from popsmith.read.drafting.general.sums import adds_up

_MIN_MEAN_SIZE, _MAX_MEAN_SIZE = 1.15, 10.0
_MAX_MISS_UNNAMED = 0.05
"""Without words to say so, bands are sizes if they account for each zone's persons to within this share."""

_MIN_COVERAGE, _MAX_COVERAGE = 0.5, 1.3
"""The share of the persons that a table named as one of sizes may account for. Its open band is only estimated."""

_BEYOND_OPEN_BAND = 0.6


def add_households(evidence: Evidence, plan: Plan, given: str | None, findings: Findings) -> None:
    """Adds the total of households and their sizes to the plan. `given` is the value of --households."""
    counts, persons = evidence.counts, plan.totals.get("persons")
    if given == NONE:
        return
    named = series_named(counts, given) if given else []
    free = [index for index in evidence.usable if index not in plan.used]
    sizes = _sizes(evidence, free, persons, named)
    if len(named) > 1:
        totals = [index for index in evidence.named_totals("total") if index in named]
        sums = [
            i
            for i, series in enumerate(counts.series)
            if series.parts and series.parts[0] in [counts.series[n] for n in named]
        ]
        named = totals[:1] or (list(sizes.cells) if sizes and set(sizes.cells) <= set(named) else sums[:1] or named)
    total = named or (_total_of(evidence, sizes, free) if sizes else _named_total(evidence, free, persons, findings))
    if total:
        plan.totals["households"] = total
    if not sizes:
        return
    cells = {index: Labels({SIZE: band}) for index, (band, _) in sizes.cells.items() if band}
    share = counts.ratio(cells, total)
    if 0.9 <= share <= 1.05 or adds_up(counts.total(total), counts.values[:, list(cells)], counts.rounding):
        plan.tables.append(PlannedTable("households", cells))
    else:
        findings.notes.append(f"{counts.source}: the sizes add up to {share:.0%} of the households, and are left out.")


def _persons_in(counts: Counts, partition: Partition) -> np.ndarray:
    bands = [band for band, _ in partition.cells.values() if band]
    sizes = [band.low + _BEYOND_OPEN_BAND if band.high == math.inf else (band.low + band.high) / 2 for band in bands]
    return np.nan_to_num(counts.values[:, list(partition.cells)]) @ np.array(sizes)


def _sizes(evidence: Evidence, free: list[int], persons: list[int] | None, named: list[int]) -> Partition | None:
    """Returns the table whose cells, times their sizes, come nearest to the persons."""
    counts, found = evidence.counts, []
    for partition in size_partitions(counts, free):
        first = next(iter(partition.cells))
        words = frozenset().union(*(meanings(word) for index in partition.cells for word in counts.names[index].words))
        context = counts.series[first].context
        if (words | context[0]) & {"of_households", "age"} or "children" in partition.topic:
            continue
        is_only_of_households = all("households" in meanings(word) for word in partition.topic)
        mentions_units = "persons" in words or any(meaning & {"size", "households"} for meaning in context)
        says_size = "size" in words | context[0] or (is_only_of_households and mentions_units)
        if named and 0.9 <= counts.ratio(partition.cells, named) <= 1.05:
            says_size |= "persons" in words
        miss = _miss(counts, partition, persons)
        if miss is None:
            if says_size and not (evidence.unit(first) == "persons" and "persons" in context[1]):
                found.append((-float(counts.sums[list(partition.cells)].sum()), partition))
            continue
        accounts_for_persons = miss < _MAX_MISS_UNNAMED and len(partition.cells) > 3
        # A large open band hides how many persons it holds, so the names must help: "household ... 2 persons".
        has_no_other_topic = all(meanings(word) <= {"households"} for word in partition.topic)
        is_likely = words >= {"households", "persons"} and has_no_other_topic and len(partition.cells) > 3
        accounts_for_persons |= is_likely and miss < 3 * _MAX_MISS_UNNAMED
        if accounts_for_persons or (says_size and _is_plausible(counts, partition, persons)):
            found.append((round(miss, 2) - len(partition.cells) / 1000 - 0.1 * says_size, partition))
    if not found and persons:
        found = _sizes_among_sums(evidence, persons)
    return min(found, key=lambda pair: pair[0])[1] if found else None


def _miss(counts: Counts, partition: Partition, persons: list[int] | None) -> float | None:
    if not persons:
        return None
    wanted = np.nansum(counts.values[:, persons], axis=1)
    return float(np.abs(_persons_in(counts, partition) - wanted).sum() / max(wanted.sum(), 1))


def _is_plausible(counts: Counts, partition: Partition, persons: list[int] | None) -> bool:
    """Rules out a table of the persons who live in households of each size."""
    wanted = counts.sums[persons or []].sum()
    is_of_persons = abs(counts.sums[list(partition.cells)].sum() / max(wanted, 1) - 1) < 0.1
    coverage = _persons_in(counts, partition).sum() / max(wanted, 1)
    if partition.topic:
        return bool(_MIN_COVERAGE <= coverage <= _MAX_COVERAGE)
    return bool(coverage <= _MAX_COVERAGE or not is_of_persons)


def _sizes_among_sums(evidence: Evidence, persons: list[int]) -> list[tuple[float, Partition]]:
    """Returns the sums whose parts, taken as sizes from one upwards, account for the persons, whatever their names."""
    found = []
    for _, parts in evidence.sums if len(evidence.counts.zones) > 4 else ():
        bands = [*(Band(size, size) for size in range(1, len(parts))), Band(len(parts), math.inf)]
        partition = Partition({index: (band, None) for index, band in zip(parts, bands, strict=True)}, ())
        is_named_otherwise = any(
            len(evidence.specific_words(index)) > 3 or evidence.counts.names[index].has("of_households")
            for index in parts
        )
        miss = _miss(evidence.counts, partition, persons)
        if 4 <= len(parts) <= 12 and not is_named_otherwise and miss is not None and miss < _MAX_MISS_UNNAMED / 2:
            found.append((miss, partition))
    return found


def _total_of(evidence: Evidence, sizes: Partition, free: list[int]) -> list[int]:
    counts, cells = evidence.counts, list(sizes.cells)
    size = counts.sums[cells].sum()
    near = [index for index in free if index not in cells and 0.97 * size <= counts.sums[index] <= 1.3 * size]
    near.sort(key=lambda index: (bool(counts.series[index].parts), abs(index - cells[0])))
    equal = [index for index in near if adds_up(counts.values[:, index], counts.values[:, cells], counts.rounding)]
    named = [
        index for index in evidence.named_totals("households") if index in near and counts.ratio(cells, [index]) > 0.9
    ]
    return [*(index for index in named if index in equal), *equal, *named][:1] or cells


def _named_total(evidence: Evidence, free: list[int], persons: list[int] | None, findings: Findings) -> list[int]:
    """Returns the series whose name best says that it counts all households, if its size is plausible."""
    counts = evidence.counts

    def plausible(candidates: list[int]) -> list[int]:
        candidates = [index for index in candidates if index in free]
        if persons:
            return [i for i in candidates if _MIN_MEAN_SIZE <= counts.ratio(persons, [i]) <= _MAX_MEAN_SIZE]
        return sorted(candidates, key=lambda index: counts.names[index].has("persons"))

    by_context = [index for index in evidence.named_totals("total") if evidence.unit(index) == "households"]
    roots = [
        total for total, _ in evidence.sums if evidence.unit(total) == "households" and counts.names[total].has("total")
    ]
    if found := plausible(evidence.named_totals("households")) or plausible(by_context):
        return found[:1]
    for meaning in ("families", "dwellings"):
        if found := plausible(evidence.named_totals(meaning)):
            is_sure = meaning == "families" or "occupied" in counts.names[found[0]].words
            (findings.notes if is_sure else findings.doubts).append(_guess(counts, found[0]))
            return found[:1]
    mentions = [index for index in free if counts.names[index].has("households") and counts.names[index].sex is None]
    if found := plausible(sorted(roots or mentions, key=lambda index: -counts.sums[index])):
        # In a coded name such as T2_1HHT, the other words only say where the column stands.
        is_coded = all(
            len(word) == 1 or word.isdecimal() or "households" in meanings(word)
            for word in topic_of(counts.names[found[0]].words)
        )
        (findings.notes if is_coded and (len(found) == 1 or roots) else findings.doubts).append(
            _guess(counts, found[0])
        )
        return found[:1]
    named = [i for i in evidence.named_totals("households") if i in free and not counts.names[i].has("persons")]
    if persons and named:
        findings.doubts.append(
            f"{counts.source}: {counts.series[named[0]].label!r} would give {counts.ratio(persons, named[:1]):.1f} "
            f"persons to a household, and was left out. Confirm that with {flag('households', NONE)}, or take it with "
            f"{flag('households', flag_value(counts, named[0]))}."
        )
    return []


def _guess(counts: Counts, index: int) -> str:
    return (
        f"{counts.source}: {counts.series[index].label!r} was taken for the number of households. Confirm it with "
        f"{flag('households', flag_value(counts, index))}, name another column, or give {flag('households', NONE)}."
    )
