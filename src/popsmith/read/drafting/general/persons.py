"""Finds how many persons each zone has, and the tables that divide them by age and sex."""

import math
from dataclasses import replace

import numpy as np

from popsmith.model.bands import Band
from popsmith.model.errors import listed
from popsmith.read.drafting.choices import NONE, Findings, flag
from popsmith.read.drafting.general.counts import Counts
from popsmith.read.drafting.general.evidence import Evidence
from popsmith.read.drafting.general.flags import flag_value, series_named
from popsmith.read.drafting.general.lexicon import meanings
from popsmith.read.drafting.general.names import FEMALE, MALE, topic_of
from popsmith.read.drafting.general.partitions import OLD_AGE, Partition, age_partitions, names_ages, sex_partitions
from popsmith.read.drafting.general.plan import Labels, Plan, PlannedTable
from popsmith.read.drafting.general.sums import adds_up

_MIN_COVERAGE, _MAX_COVERAGE = 0.88, 1.05
"""A table counts everyone if it has between these shares of the total. It may omit those of unknown age."""


_MAX_SHARE_OF_ONE_SEX = 0.75


class Persons:
    def __init__(self, evidence: Evidence, given: str | None, findings: Findings) -> None:
        """`given` is the value of --persons."""
        self.evidence, self.counts, self.findings = evidence, evidence.counts, findings
        self.given = series_named(self.counts, given) if given and given != NONE else []
        usable = [index for index in evidence.usable if evidence.unit(index) != "households" or index in self.given]
        self.ages = [found for found in age_partitions(self.counts, usable) if not _are_shares(self.counts, found)]
        self.sexes = [found for found in sex_partitions(self.counts, usable) if not _are_shares(self.counts, found)]
        self.ages = list(map(self._with_other_sex, self.ages))
        in_ages = {index for found in self.ages for index in found.cells}
        self.sexes = [found for found in self.sexes if in_ages.isdisjoint(found.cells)]
        if in_ages.issuperset(usable) and not any(found.has_all_ages for found in self.ages):
            self.ages = [replace(found, is_closed=True) for found in self.ages]

    def total(self) -> list[int]:
        """Returns the series that add up to all persons, or none."""
        counts = self.counts
        if self.given:
            return self._given_total()
        named = [index for index in self.evidence.named_totals("persons") if self.evidence.unit(index) != "households"]
        largest = self._largest([found for found in self.ages if found.is_whole])
        pair = self._largest([found for found in self.sexes if not any(map(str.isdecimal, self._topic(found)))])
        if largest is None or (
            pair is not None and not self._topic(pair) and counts.ratio(pair.cells, largest.cells) > _MAX_COVERAGE
        ):
            largest = pair
        if named and (largest is None or counts.ratio(largest.cells, named[:1]) <= _MAX_COVERAGE):
            return named[:1]
        return self._total_of(largest) if largest else []

    def _given_total(self) -> list[int]:
        """The series named may be a whole column of a long table, with its own totals among them."""
        counts, given = self.counts, set(self.given)
        if len(given) == 1:
            return self.given
        labels = {counts.series[index].label for index in given}
        sums = (index for index, series in enumerate(counts.series) if series.parts)
        given |= {index for index in sums if all(part.label in labels for part in counts.series[index].parts)}
        totals = [index for index in self.evidence.named_totals("total") if index in given]
        whole = [found for found in (*self.ages, *self.sexes) if found.is_whole and given.issuperset(found.cells)]
        if len(totals) == 1:
            return totals
        largest = self._largest(whole)
        if largest is None or (
            counts.ratio(self.given, self._with_siblings(largest)) < _MAX_COVERAGE and len(whole) > 1
        ):
            return self.given
        return list(largest.cells)

    def _largest(self, partitions: list[Partition]) -> Partition | None:
        """Returns the partition with the most persons, and of nearly equal ones the plainest and finest."""
        if not partitions:
            return None
        sizes = [self.counts.sums[list(found.cells)].sum() for found in partitions]
        near = [found for found, size in zip(partitions, sizes, strict=True) if size >= 0.99 * max(sizes)]
        return max(
            near,
            key=lambda found: (
                -len(self._topic(found)),
                -np.isnan(self.counts.total(found.cells)).sum(),
                len(found.cells),
            ),
        )

    def _topic(self, partition: Partition) -> set[str]:
        """Returns the words that tell a partition from the rest of its block."""
        return set(partition.topic) & {
            word for index in partition.cells for word in self.evidence.specific_words(index)
        }

    def _siblings(self, partition: Partition) -> list[Partition]:
        """Returns the other partitions of its block with the same cells, which may count other groups of persons."""
        pool = self.ages if partition.bands else self.sexes
        return [
            other
            for other in pool
            if other is not partition and (other.bands, other.sexes) == (partition.bands, partition.sexes)
            if not any(self.counts.series[index].parts for index in other.cells)
            and self.counts.sums[list(other.cells)].any()
            if partition.bands or not any(map(str.isdecimal, self._topic(other)))
        ]

    def _with_siblings(self, partition: Partition) -> list[int]:
        return [index for found in (partition, *self._siblings(partition)) for index in found.cells]

    def _total_of(self, partition: Partition) -> list[int]:
        """Returns the total that goes with a partition where none is named as the population, or else its cells."""
        counts, cells = self.counts, list(partition.cells)
        in_partitions = {index for found in (*self.ages, *self.sexes) for index in found.cells}
        everyone = self._with_siblings(partition)
        for terms in (everyone, cells):
            size = counts.sums[terms].sum()
            near = [
                i
                for i in self.evidence.usable
                if i not in in_partitions and 0.97 * size <= counts.sums[i] <= 1.3 * size
            ]
            if found := [i for i in near if adds_up(counts.values[:, i], counts.values[:, terms], counts.rounding)]:
                self._doubt_part(partition, found[:1], terms is everyone)
                return found[:1]
        for index in self.evidence.named_totals("total"):
            if index not in in_partitions and _MIN_COVERAGE <= counts.ratio(cells, [index]) <= _MAX_COVERAGE:
                return [index]
        for pair in self.sexes if partition.bands else ():
            if not self._topic(pair) and _MIN_COVERAGE <= counts.ratio(cells, pair.cells) < 0.995:
                return list(pair.cells)
        self._doubt_part(partition, cells, False)
        self._doubt_one_sex(partition)
        self._doubt_missing_ages(partition)
        return cells + self._of_unknown_age(partition)

    def _doubt_part(self, partition: Partition, total: list[int], covers_siblings: bool) -> None:
        """Doubts a partition that may count only one group of persons, or something else than persons by age."""
        counts, topic, siblings = self.counts, self._topic(partition), self._siblings(partition)
        first = counts.series[next(iter(partition.cells))]
        is_plain = not topic - {"t", "p"} or bool(first.parts) or any(topic < self._topic(other) for other in siblings)
        is_plain |= any(counts.names[index].has("total") for index in partition.cells) and not any(
            counts.names[index].has("total") for other in siblings for index in other.cells
        )
        says_no_topic = all(len(word) < 4 for word in partition.topic) and is_plain
        is_of_persons = self.evidence.unit(next(iter(partition.cells))) == "persons"
        rest = [index for other in siblings for index in other.cells]
        is_sum = len(siblings) > 1 and any(abs(counts.ratio(rest, partition.cells) - n) < 0.02 for n in (1, 2, 3))
        are_twins = [
            other
            for other in siblings
            if self._topic(other) == topic and abs(counts.ratio(other.cells, partition.cells) - 1) > 0.02
        ]
        taken = flag(
            "persons", "+".join(flag_value(counts, index) for index in total) if len(total) < 9 else "COLUMN+COLUMN"
        )
        if siblings and not (covers_siblings or is_sum or (is_plain and not are_twins)):
            other = counts.series[next(iter(siblings[0].cells))]
            if other.label == first.label:
                places = f"{first.origin.block.source} and {other.origin.block.source} each have a table of persons"
                remedy = "If they count the same persons, give only one of them. If not,"
            else:
                places = f"{counts.source}: {first.label!r} and {other.label!r} begin two tables of persons"
                remedy = "Name the columns that add up to everyone with --persons, where * stands for any text:"
            self.findings.doubts.append(
                f"{places}, and only the larger was taken. {remedy} {flag('persons', '*')} adds them all."
            )
        elif not (partition.sexes or names_ages(counts, partition) or says_no_topic or is_of_persons):
            self.findings.doubts.append(
                f"{counts.source}: {first.label!r} and the columns after it were taken for ages, though nothing says "
                f"so. If they are, give {taken}; if not, name the column of persons with --persons."
            )
        elif not partition.bands and self.evidence.may_count_only_some(next(iter(partition.cells))):
            self.findings.doubts.append(
                f"{counts.source}: its topic may leave out children or others. If it counts everyone, give {taken}; if "
                "not, add a table that does."
            )

    def _other_sex(self, partition: Partition) -> Partition | None:
        """Returns the ages of one sex that are about as many as these, which may then be those of the other."""
        of_one_sex = (other for other in self.ages if len(other.sexes) == 1 and not partition.sexes)
        alike = (other for other in of_one_sex if other.bands == partition.bands)
        return next((o for o in alike if self.counts.ratio(o.cells, partition.cells) > _MAX_SHARE_OF_ONE_SEX), None)

    def _with_other_sex(self, partition: Partition) -> Partition:
        """Joins ages of no known sex to those of one sex, if the user has said that both are to be added up."""
        other = self._other_sex(partition)
        if other is None or not {*partition.cells, *other.cells} <= set(self.given):
            return partition
        sex = FEMALE if MALE in other.sexes else MALE
        return Partition({index: (band, sex) for index, (band, _) in partition.cells.items()} | other.cells, ())

    def _doubt_one_sex(self, partition: Partition) -> None:
        if other := self._other_sex(partition):
            first, second = (self.counts.series[min(found.cells)].label for found in (partition, other))
            self.findings.doubts.append(
                f"{self.counts.source}: the ages from {first!r} on were taken for everyone's, but those from "
                f"{second!r} on are about as many. If they are the two sexes, give {flag('persons', '*')}, or "
                "explain their names with --codebook."
            )

    def _doubt_missing_ages(self, partition: Partition) -> None:
        if partition.bands and partition.bands[-1].high < OLD_AGE:
            origin = self.counts.series[next(iter(partition.cells))].origin
            in_ages = {index for found in (*self.ages, *self.sexes) for index in found.cells}
            unread = [i for i in self.evidence.usable if self.counts.series[i].origin is origin and i not in in_ages]
            (self.findings.doubts if unread else self.findings.notes).append(
                f"{self.counts.source}: its ages end at {partition.bands[-1].high:.0f}, so nobody is older. If some "
                "are, name the column of all persons with --persons."
            )

    def _of_unknown_age(self, partition: Partition) -> list[int]:
        """Returns the series beside a table of ages that count those whose age is not known."""
        counts, last = self.counts, max(partition.cells)
        found = []
        for index in self.evidence.usable if partition.bands else ():
            name, series = counts.names[index], counts.series[index]
            rest = set(topic_of(name.words)) - set(partition.topic)
            is_alike = series.origin is counts.series[last].origin and bool(name.sex) == bool(partition.sexes)
            is_alike &= bool(series.parts) == bool(counts.series[last].parts) and set(partition.topic) <= set(
                name.words
            )
            if (
                is_alike
                and len(rest) <= 2
                and any("unknown" in meanings(word) for word in rest)
                and not any(map(str.isdecimal, rest))
            ):
                found.append(index)
        return found

    def add_tables(self, plan: Plan, total: list[int]) -> list[tuple[Partition, list[Partition]]]:
        """Adds the tables by age and sex. Returns any whose cells are still to be summed over other partitions."""
        counts = self.counts
        covering = [
            p for p in self.ages if p.is_whole and _MIN_COVERAGE <= counts.ratio(p.cells, total) <= _MAX_COVERAGE
        ]
        if not covering and (largest := self._largest([found for found in self.ages if found.is_whole])):
            if _MIN_COVERAGE <= counts.ratio(self._with_siblings(largest), total) <= _MAX_COVERAGE:
                return [(largest, self._siblings(largest))]
            message = (
                f"{counts.source}: the ages from {counts.series[next(iter(largest.cells))].label!r} on add up to "
                f"{counts.ratio(largest.cells, total):.0%} of {counts.series[total[0]].label!r}, and were left out."
            )
            if self.given or self._topic(largest):
                self.findings.notes.append(message)
            else:
                self.findings.doubts.append(
                    f"{message} Say what counts everyone, as in {flag('persons', flag_value(counts, total[0]))}."
                )
        best_miss = min((abs(counts.ratio(found.cells, total) - 1) for found in covering), default=0)
        by_sex_too = [found for found in covering if found.sexes and not self._topic(found)]
        covering = [found for found in covering if abs(counts.ratio(found.cells, total) - 1) <= best_miss + 0.03]
        covering.sort(
            key=lambda p: (-len(p.sexes), -len(p.bands), round(abs(counts.ratio(p.cells, total) - 1), 3), len(p.topic))
        )
        chosen: list[Partition] = []
        for partition in covering:
            # Further bands are worth fitting only if they divide the last one, as 15-64 and 65+ divide 18+.
            if not chosen or partition.bands[-1].low > max(found.bands[-1].low for found in chosen):
                chosen.append(partition)
        chosen = chosen or self._partial_ages(plan, total)
        if chosen and chosen[0].is_whole and not chosen[0].sexes:
            chosen += self._ages_of_one_sex(total)
        if not any(len(found.sexes) == 2 and found.has_all_ages for found in chosen):
            pairs = [pair for pair in self.sexes if _MIN_COVERAGE <= counts.ratio(pair.cells, total) <= _MAX_COVERAGE]
            pairs = pairs or by_sex_too
            chosen += sorted(pairs, key=lambda p: (round(abs(counts.ratio(p.cells, total) - 1), 3), len(p.topic)))[:1]
        plan.tables += [PlannedTable("persons", _labels(found)) for found in chosen]
        for index, (band, _) in chosen[0].cells.items() if chosen else ():
            if band and not any(map(str.isdecimal, counts.names[index].words)):
                self.findings.notes.append(
                    f"{counts.source}: {counts.series[index].label!r} has no ages, and was taken as {band}."
                )
        if not any(found.bands for found in chosen):
            self._add_shares(plan)
        return []

    def _partial_ages(self, plan: Plan, total: list[int]) -> list[Partition]:
        """Returns a table of the young alone, if that is all that can be read. The total then gives the rest."""
        partial = [
            p for p in self.ages if not p.has_all_ages and len(p.sexes) != 1 and self.counts.ratio(p.cells, total) < 1
        ]
        partial = [found for found in partial if not self._topic(found) - {"t", "p"}]
        if not partial:
            return []
        best = max(partial, key=lambda found: (found.bands[-1].high, len(found.cells)))
        plan.ages = [*best.bands, Band(best.bands[-1].high + 1, math.inf)]
        self.findings.notes.append(
            f"{self.counts.source}: only the ages up to {best.bands[-1].high:.0f} could be read. The other persons get "
            "the ages of a European population. For better ones, add the missing bands under 'columns'."
        )
        return [best]

    def _ages_of_one_sex(self, total: list[int]) -> list[Partition]:
        counts = self.counts
        pairs = [pair for pair in self.sexes if abs(counts.ratio(pair.cells, total) - 1) < 0.02]
        for partition in (found for found in self.ages if found.has_all_ages and len(found.sexes) == 1):
            for pair in pairs:
                of_sex = [index for index, (_, sex) in pair.cells.items() if sex in partition.sexes]
                if abs(counts.ratio(partition.cells, of_sex) - 1) < 0.005:
                    return [partition]
        return []

    def _add_shares(self, plan: Plan) -> None:
        """Adds ages that are given only as percentages."""
        everything = [index for index, series in enumerate(self.counts.series) if not series.parts]
        shares = [p for p in age_partitions(self.counts, everything) if p.is_whole and _are_shares(self.counts, p)]
        if shares := [found for found in shares if names_ages(self.counts, found) or found.sexes]:
            best = min(shares, key=lambda found: (len(found.topic), -len(found.cells)))
            plan.tables.append(PlannedTable("persons", _labels(best), {"shares": True}))
            first = listed([self.counts.series[next(iter(best.cells))].label])
            self.findings.notes.append(
                f"{self.counts.source}: the ages from {first} on are shares of each zone's persons."
            )


def _labels(partition: Partition) -> dict[int, Labels]:
    return {
        index: {name: label for name, label in (("age", band), ("sex", sex)) if label is not None}
        for index, (band, sex) in partition.cells.items()
    }


def _are_shares(counts: Counts, partition: Partition) -> bool:
    """Returns whether a partition adds up to 1 or 100 in nearly every zone, and is not a small count by chance."""
    sums = counts.total(partition.cells)
    sums, cells = sums[sums > 0], counts.values[:, list(partition.cells)]
    has_evidence = (
        len(sums) > 3 or bool((cells % 1 > 0).any()) or any(counts.names[i].has("rate") for i in partition.cells)
    )
    return has_evidence and len(sums) > 0 and any((np.abs(sums / whole - 1) < 0.04).mean() > 0.9 for whole in (1, 100))
