"""What the names of a set of counts say about each series: whether it is a rate, a total, and of which unit."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from popsmith.model.table import Unit
from popsmith.read.drafting.general.blocks import Block
from popsmith.read.drafting.general.counts import Counts, Origin
from popsmith.read.drafting.general.figures import TEXT
from popsmith.read.drafting.general.lexicon import meanings, meanings_in, tokens
from popsmith.read.drafting.general.names import topic_of
from popsmith.read.drafting.general.roles import BANDS
from popsmith.read.drafting.general.sums import Sum, find_sums

HOUSEHOLD_MEANINGS = frozenset(["households", "families", "dwellings", "of_households"])
_PERSON_MEANINGS = frozenset(["persons", "of_everyone", "of_some"])
_LEVELS_OF_NAME = re.compile(r"!!|[:;]| / | - ")
_TOTAL_LETTERS = frozenset("tp")


class Evidence:
    def __init__(self, counts: Counts) -> None:
        self.counts = counts

    @cached_property
    def _common_words(self) -> dict[Origin, frozenset[str]]:
        """The words that all of a block's names have, which say what the block is about."""
        names = defaultdict(list)
        for series, name in zip(self.counts.series, self.counts.names, strict=True):
            names[series.origin].append(frozenset(name.words))
        return {
            origin: frozenset.intersection(*found) if len(found) > 1 else frozenset() for origin, found in names.items()
        }

    @cached_property
    def _block_meanings(self) -> dict[Block, frozenset[str]]:
        """The meanings of all the words in each block's names."""
        found: dict[Block, frozenset[str]] = defaultdict(frozenset)
        for series, name in zip(self.counts.series, self.counts.names, strict=True):
            found[series.origin.block] |= meanings_in(series.text) | (
                {"persons"} if name.sex or name.has("age") else set()
            )
        return found

    def specific_words(self, index: int) -> list[str]:
        common = self._common_words[self.counts.series[index].origin]
        return [word for word in self.counts.names[index].words if word not in common]

    @cached_property
    def rates(self) -> frozenset[int]:
        """The series that are percentages, averages, margins of error or the like."""
        return frozenset(
            index
            for index, series in enumerate(self.counts.series)
            if series.is_percentage
            or any("rate" in meanings(word) for word in self.specific_words(index))
            or (self.counts.kinds[:, index] == TEXT).mean() > 0.5
        )

    @cached_property
    def usable(self) -> list[int]:
        """The series that may be counts."""
        has_figures = ~np.isnan(self.counts.values).all(axis=0)
        return [index for index in np.flatnonzero(has_figures).tolist() if index not in self.rates]

    @cached_property
    def sums(self) -> list[Sum]:
        """The sums among the file's own series. Rows by age have their structure in their labels, and are skipped."""
        candidates = [
            index
            for index, series in enumerate(self.counts.series)
            if not series.parts and index not in self.rates
            if all(
                kind != BANDS or text in ("", "total")
                for (_, kind), text in zip(series.origin.dimensions, series.texts, strict=False)
            )
        ]
        return find_sums(self.counts.values, candidates, self.counts.rounding)

    def unit(self, index: int) -> Unit | None:
        """Returns the unit that a series' name, or else the nearest text around it, points to."""
        name = self.counts.names[index]
        in_name = frozenset().union(*map(meanings, name.words)) | ({"persons"} if name.sex else set())
        series = self.counts.series[index]
        for found in (in_name, *series.context, self._block_meanings[series.origin.block]):
            of_households, of_persons = bool(found & HOUSEHOLD_MEANINGS), bool(found & _PERSON_MEANINGS)
            if of_households != of_persons:
                return "households" if of_households else "persons"
        return None

    def may_count_only_some(self, index: int) -> bool:
        """Returns whether a series' topic is one that leaves out children or others, as work does."""
        series = self.counts.series[index]
        texts = [series.text, *(part.text for part in series.parts), *series.origin.contexts[:2]]
        in_block = self._block_meanings[series.origin.block] if "persons" not in meanings_in(series.text) else ()
        return "of_some" in in_block or any("of_some" in meanings_in(text) for text in texts)

    def named_totals(self, meaning: str) -> list[int]:
        """Returns the series whose names say no more than a word of this meaning, such as "Total population"."""
        found = []
        for index in self.usable:
            series, name = self.counts.series[index], self.counts.names[index]
            levels = [level for level in map(tokens, _LEVELS_OF_NAME.split(series.text)) if level]
            common = self._common_words[series.origin]
            last = next((level for level in reversed(levels) if not common.issuperset(level)), ())
            options = [name.words, [word for word in name.words if word not in common or meaning in meanings(word)]]
            options += [last] * ("!!" in series.text and meaning in ("persons", "households"))
            if not name.sex and any(_says_only(words, meaning) for words in options):
                found.append(index)
        return sorted(found, key=lambda index: -self.counts.sums[index])


def _says_only(words: Sequence[str], meaning: str) -> bool:
    rest = [word for word in topic_of(words) if meaning not in meanings(word) and word not in _TOTAL_LETTERS]
    has_word = any(meaning in meanings(word) for word in words) or (meaning == "total" and not topic_of(words))
    return has_word and not rest
