"""Finds the sets of series that divide persons by age and sex, or households by size."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from popsmith.model.bands import Band
from popsmith.read.drafting.general.counts import Counts
from popsmith.read.drafting.general.names import FEMALE, MALE, OLDEST, may_have_joined_bounds, readings_of, topic_of

OLD_AGE = 84
_ASSUMED_OLD_AGE = 60
"""Where the last groups are only called adults and elderly, the second begins here, as in the UN's statistics."""

_MIN_TOP_AGE, _MIN_OPEN_AGE, _MAX_SIZE = 64, 14, 30
"""Closed bands that reach the first age are taken for all ages. An open band below the second is not one of ages."""

Chain = list[tuple[Band, int]]
"""Adjoining bands in ascending order, each with its series."""


@dataclass(frozen=True, eq=False)
class Partition:
    """`cells` has the band and the sex of each series. Either may be None throughout.

    `is_closed` says that the files count nobody above its last band, however young that is.
    """

    cells: dict[int, tuple[Band | None, str | None]]
    topic: tuple[str, ...]
    is_closed: bool = False

    @property
    def bands(self) -> list[Band]:
        return sorted({band for band, _ in self.cells.values() if band})

    @property
    def sexes(self) -> set[str]:
        return {sex for _, sex in self.cells.values() if sex}

    @property
    def has_all_ages(self) -> bool:
        return self.is_closed or not self.bands or self.bands[-1].high >= _MIN_TOP_AGE

    @property
    def is_whole(self) -> bool:
        return self.has_all_ages and len(self.sexes) != 1


def age_partitions(counts: Counts, usable: list[int]) -> list[Partition]:
    """Returns the tables by age, with the sexes together where both have the same bands."""
    by_sex: dict[tuple[tuple[str, ...], tuple[Band, ...]], dict[str | None, list[Chain]]]
    by_sex = defaultdict(lambda: defaultdict(list))
    for topic, sex, chain in {(t, s, tuple(c)): (t, s, c) for t, s, c in _chains(counts, usable, 0)}.values():
        if chain[-1][0].low >= _MIN_OPEN_AGE or chain[-1][0].high < math.inf:
            by_sex[topic, tuple(band for band, _ in chain)][sex].append(chain)
    partitions = []
    for (topic, _), chains in by_sex.items():
        groups: list[dict[str | None, Chain]] = [{None: chain} for chain in chains[None]]
        for male, female in itertools.zip_longest(chains[MALE], chains[FEMALE]):
            groups.append({MALE: male or [], FEMALE: female or []})
        for group in groups:
            cells = {index: (band, sex) for sex, chain in group.items() for band, index in chain}
            partitions.append(Partition(dict(sorted(cells.items())), topic))
    return [partition for partition in partitions if _may_be_ages(counts, partition)]


def _may_be_ages(counts: Counts, partition: Partition) -> bool:
    """Rules out names that are merely numbered."""
    has_sign = names_ages(counts, partition) or bool(partition.sexes)
    has_ranges = sum(band.low < band.high for band in partition.bands) > 1
    if not partition.has_all_ages:
        is_evident = names_ages(counts, partition) or (has_sign and has_ranges)
        return is_evident and partition.bands[-1].high >= _MIN_OPEN_AGE
    return has_sign or has_ranges or not partition.topic


def names_ages(counts: Counts, partition: Partition) -> bool:
    first = next(iter(partition.cells))
    return any(counts.names[index].has("age") for index in partition.cells) or "age" in counts.series[first].context[0]


def sex_partitions(counts: Counts, usable: list[int]) -> list[Partition]:
    """Returns each pair of a male and a female series whose names are otherwise alike."""
    groups: dict[tuple[str, ...], dict[str, list[int]]] = defaultdict(lambda: {MALE: [], FEMALE: []})
    for index in usable:
        if sex := counts.names[index].sex:
            groups[topic_of(counts.names[index].words)][sex].append(index)
    return [
        Partition(dict(sorted({male: (None, MALE), female: (None, FEMALE)}.items())), topic)
        for topic, found in groups.items()
        for male, female in zip(found[MALE], found[FEMALE], strict=False)
    ]


def size_partitions(counts: Counts, usable: list[int]) -> list[Partition]:
    """Returns the sets of series whose bands count up from one, as the sizes of households do."""
    chains = [(topic, chain) for topic, sex, chain in _chains(counts, usable, 1) if sex is None]
    return [
        Partition({index: (band, None) for band, index in chain}, topic)
        for topic, chain in chains
        if chain[-1][0].low <= _MAX_SIZE and all(band.low > 0 for band, _ in chain)
    ]


def _chains(counts: Counts, usable: list[int], start: int) -> Iterator[tuple[tuple[str, ...], str | None, Chain]]:
    """Yields the runs of adjoining bands from `start`, among the series of each topic and sex."""
    groups: dict[tuple[tuple[str, ...], str | None, bool], Chain] = defaultdict(list)
    for index in usable:
        for band, topic, is_joined in readings_of(counts.names[index]):
            if band.low <= OLDEST:
                band = Band(start, band.high) if band.low < start <= band.high else band
                groups[topic, counts.names[index].sex, is_joined].append((band, index))
    for (topic, sex, is_joined), entries in groups.items():
        if len({index for _, index in entries}) < 2 or (is_joined and not may_have_joined_bounds(dict(entries))):
            continue
        by_block: dict[object, Chain] = defaultdict(list)
        for entry in entries:
            by_block[counts.series[entry[1]].origin].append(entry)
        # A table may be split over several files, but blocks that each begin at the start hold different tables.
        beginnings = sum(any(band.low == start for band, _ in part) for part in by_block.values())
        for part in by_block.values() if beginnings > 1 else [entries]:
            yield from ((topic, sex, chain) for chain in _chains_among(counts, part, start))


def _chains_among(counts: Counts, entries: Chain, start: int) -> Iterator[Chain]:
    """Yields the best chain, then the best of the remaining series, and so on."""
    entries = [*entries, *_open_ends(counts, entries, start)]
    while True:
        chains = [_best_chain(reading, start) for reading in _conventions(entries, start)]
        chain = max(chains, key=lambda chain: (bool(chain) and chain[-1][0].high >= OLD_AGE, len(chain)))
        chain = _finished(counts, chain, entries, start)
        if len(chain) < 2:
            return
        yield chain
        used = {index for _, index in chain}
        entries = [entry for entry in entries if entry[1] not in used]


def _conventions(entries: Chain, start: int) -> Iterator[Chain]:
    """Yields the bands as written; without their upper bounds, as in 0-5, 5-10; and as lower bounds alone."""
    yield entries
    yield [(Band(band.low, band.high - (band.low < band.high)), index) for band, index in entries]
    lows = sorted({band.low: index for band, index in reversed(entries) if band.low == band.high}.items())
    if start == 0 and len(lows) > 3 and all(low % 5 == 0 or low == 1 for low, _ in lows):
        highs = [*(low - 1 for low, _ in lows[1:]), math.inf]
        bands = [(Band(low, high), index) for (low, index), high in zip(lows, highs, strict=True)]
        opens = [(band, index) for band, index in entries if band.high == math.inf and band.low > lows[-1][0]]
        yield [*bands[:-1], (Band(lows[-1][0], opens[0][0].low - 1), lows[-1][1]), opens[0]] if opens else bands


def _best_chain(entries: Chain, start: int) -> Chain:
    """Returns the chain with the most bands, of those that reach old age or an open end if any do."""
    best: dict[float, Chain] = {start: []}
    for band, index in sorted(entries, key=lambda entry: entry[0].low):
        if (
            band.low in best
            and index not in (used for _, used in best[band.low][-1:])
            and len(best[band.low]) + 1 > len(best.get(band.high + 1, ()))
        ):
            best[band.high + 1] = [*best[band.low], (band, index)]
    return max(best.items(), key=lambda item: (item[0] > OLD_AGE, len(item[1]), item[0]))[1]


def _open_ends(counts: Counts, entries: Chain, start: int) -> Chain:
    """Reads the series next to the first and last closed bands as open ones, if their names hold the same bound.

    This covers the words for "under" and "and over" that are not in the list.
    """
    closed = sorted(entry for entry in entries if entry[0].high < math.inf and entry[0].low > start)
    if len(closed) < 2:
        return []
    found, known = [], {index for _, index in entries}
    for (band, index), (_, inner), is_top in ((closed[0], closed[1], False), (closed[-1], closed[-2], True)):
        outer = 2 * index - inner
        if (
            0 <= outer < len(counts.series)
            and outer not in known
            and counts.names[outer].sex == counts.names[index].sex
        ):
            bounds = {band.high, band.high + 1} if is_top else {band.low, band.low - 1}
            numbers = {int(word) for word in counts.names[outer].words if word.isdecimal()}
            others = {int(word) for word in counts.names[index].words if word.isdecimal()} - {band.low, band.high}
            if numbers & bounds and numbers <= bounds | others:
                found.append((Band(band.high + 1, math.inf) if is_top else Band(start, band.low - 1), outer))
    return found


def _finished(counts: Counts, chain: Chain, entries: Chain, start: int) -> Chain:
    """Adds the bands that follow a gap, where few are so old or so large."""
    if not chain:
        return chain
    chain, top = list(chain), chain[-1][0].high
    may_have_gaps = top >= 5 or "size" in counts.series[chain[0][1]].context[0] if start else top >= OLD_AGE
    for band, index in sorted(entries) if may_have_gaps else ():
        is_new = index not in {used for _, used in chain}
        if is_new and chain[-1][0].high < band.low <= (_MAX_SIZE if start else OLDEST):
            chain.append((band, index))
    return chain if start or len(chain) < 2 else _with_open_top(counts, chain)


def _with_open_top(counts: Counts, chain: Chain) -> Chain:
    """Opens a last band of ages that must be open, or adds the adults and the elderly that follow it."""
    (before, earlier), (last, index) = chain[-2:]
    adults, elderly = 2 * index - earlier, 3 * index - 2 * earlier
    names = [counts.names[n] for n in (adults, elderly) if 0 <= n < len(counts.names)]
    if last.high < _ASSUMED_OLD_AGE - 1 and len(names) == 2 and names[0].has("adults") and names[1].has("elderly"):
        bands = Band(last.high + 1, _ASSUMED_OLD_AGE - 1), Band(_ASSUMED_OLD_AGE, math.inf)
        return [*chain, (bands[0], adults), (bands[1], elderly)]
    is_larger = counts.sums[index] > 1.3 * counts.sums[earlier] + 10
    is_lone_year = last.low == last.high >= _ASSUMED_OLD_AGE and (before.low < before.high or is_larger)
    if is_lone_year or (last.high >= 99 and last.high - last.low > 9):
        return [*chain[:-1], (Band(last.low, math.inf), index)]
    return chain
