"""Bands (ranges) of integers, parsed from labels as statistics offices write them."""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple


class Band(NamedTuple):
    """From `low` to `high`, both included. An open end is infinite."""

    low: float
    high: float

    def holds(self, other: "Band") -> bool:
        """Whether this band contains all of the other."""
        return self.low <= other.low and other.high <= self.high

    def overlaps(self, other: "Band") -> bool:
        return self.low <= other.high and other.low <= self.high

    @property
    def value(self) -> float:
        """The number that stands for the band in a comparison."""
        return self.low if math.isfinite(self.low) else self.high

    def __str__(self) -> str:
        if self.low == self.high:
            return f"{self.low:.0f}"
        if math.isinf(self.high):
            return f"{self.low:.0f}+"
        return f"<{self.high + 1:.0f}" if math.isinf(self.low) else f"{self.low:.0f}-{self.high:.0f}"


_COUNTING = "zero one two three four five six seven eight nine ten eleven twelve"
_NUMBER_WORDS = {word: str(number) for number, word in enumerate(_COUNTING.split())}
_UNITS = re.compile(
    r"(?<![^\W\d])(years? of age|years?|yrs?|old|aged?|ages|ans?|jahren?|años?|anos?|anni|jaar|år|"
    r"in (the )?household|persons?|people|members?|residents?|personnes?|personen|personas?|households?|"
    r"child(ren)?|enfants?|(bed)?rooms?|pièces?|cars?|vehicles?|workers?)(?![^\W\d])|[$€£]"
)
_N = r"(-?\d{1,15})"
_MORE = r"(?:over|more|older|above|up|plus|mehr|älter|más|mas|mais|più|oltre|meer|ouder|\+)"
_AND_OR = r"(?:and|or|&|et|ou|und|oder|y|o|e|en|of)"
_BELOW = r"(?:under|(?:less|fewer|younger) than|(?:jonger|minder) dan|below|moins de|moins d'|unter|menos de|meno di|<)"
_FORMS: list[tuple[str, Callable[..., tuple[float, float]]]] = [
    (_N, lambda a: (a, a)),
    (rf"(?:de |from |von )?{_N} ?(?:to|à|bis|-) ?{_BELOW} ?{_N}", lambda a, b: (a, b - 1)),
    (rf"(?:de |from |von )?{_N}(?: ?(?:-|to|à|a|bis|through|tot) ?| ){_N}", lambda a, b: (a, b)),
    (rf"{_N} {_AND_OR} {_N}", lambda a, b: (a, b) if b == a + 1 else (1, 0)),
    (rf"(?:de )?{_N} ?(?:{_AND_OR} )?{_MORE}", lambda a: (a, math.inf)),
    (rf"(?:>=|≥|at least) ?{_N}", lambda a: (a, math.inf)),
    (rf"(?:>|over|more than|above|plus de|über|más de) ?{_N}", lambda a: (a + 1, math.inf)),
    (rf"{_BELOW} ?{_N}", lambda a: (-math.inf, a - 1)),
    (rf"(?:<=|≤|up to|at most) ?{_N}", lambda a: (-math.inf, a)),
    (rf"{_N} {_AND_OR} (?:less|fewer|under|younger|moins|weniger|menos)", lambda a: (-math.inf, a)),
]


_INTERVAL = re.compile(r"([\[(])(-?inf|-?\d+(?:\.\d+)?), ?(inf|-?\d+(?:\.\d+)?)([\])])")


def _interval_band(includes_left: bool, left: float, right: float, includes_right: bool) -> Band | None:
    """Returns the band of integers in an interval such as (20, 25], as pandas, Polars and R write it."""
    low = left if math.isinf(left) else math.ceil(left) if includes_left else math.floor(left) + 1
    high = right if math.isinf(right) else math.floor(right) if includes_right else math.ceil(right) - 1
    return Band(low, high) if low <= high and low < math.inf else None


def _normalised(label: str) -> str:
    """Normalises a label's case, dashes and number words, and removes units such as 'years'."""
    text = unicodedata.normalize("NFKC", label).casefold().replace("_", " ")
    text = re.sub("[‐-―−]", "-", text)
    text = re.sub(r"(?<=\d),(?=\d{3}(?!\d))", "", text)
    text = re.sub(r"[a-z]+", lambda word: _NUMBER_WORDS.get(word[0], word[0]), text)
    text = re.sub(r"(?<=\d)-(?=person)", " ", text)
    text = re.sub(r"(?<=\d)-or-more[- ]", " or more ", text)
    # The Dutch 'tot' excludes its upper end, and 'tot en met' includes it.
    text = re.sub(r"(?<=\d) tot (?=\d+ jaar)", " to under ", text).replace(" tot en met ", " to ")
    return " ".join(_UNITS.sub(" ", text).split())


@lru_cache(maxsize=65536)
def parse_band(label: str) -> Band | None:
    """Returns the band that a label stands for, or None if it is not a band."""
    if len(label) > 100:
        return None
    if interval := _INTERVAL.fullmatch(label):
        return _interval_band(interval[1] == "[", float(interval[2]), float(interval[3]), interval[4] == "]")
    text = _normalised(label)
    for pattern, make in _FORMS:
        if match := re.fullmatch(pattern, text):
            low, high = make(*map(int, match.groups()))
            return Band(low, high) if low <= high else None
    return None
