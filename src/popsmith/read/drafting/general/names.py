"""Reads the sex, the band and the year that a column's or a row's name may hold."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from popsmith.model.bands import Band
from popsmith.read.drafting.general.lexicon import meanings, sex_pairs, tokens

MALE, FEMALE = "male", "female"
OLDEST = 125
_NEUTRAL = frozenset([MALE, FEMALE, "sex", "age", "total", "count", "persons", "under", "over", "link"])
"""Words with these meanings do not say which persons a name is about, beyond their sex and age."""

_MAX_WORDS_IN_BAND, _MAX_JOINED_BANDS = 4, 40
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")


class Name(NamedTuple):
    """The words of a name, without those for its `sex`, which is None for both sexes."""

    words: tuple[str, ...]
    sex: str | None

    def has(self, *wanted: str) -> bool:
        return any(not meanings(word).isdisjoint(wanted) for word in self.words)


class Reading(NamedTuple):
    """One way to read a band in a name. `topic` has the other words that matter, which a table's cells share.

    Some tables write both bounds as one number, as in POP0014. Such bands never mix with those of single numbers.
    """

    band: Band
    topic: tuple[str, ...]
    has_joined_bounds: bool


def names_of(texts: Sequence[str]) -> list[Name]:
    """Reads the names of one file together, as a letter means a sex only beside the letter for the other."""
    all_words = list(map(tokens, texts))
    present = set(all_words)
    return [_name(words, present) for words in all_words]


def _name(words: tuple[str, ...], present: set[tuple[str, ...]]) -> Name:
    males, females = ({word for word in words if sex in meanings(word)} for sex in (MALE, FEMALE))
    if males or females:
        rest = tuple(word for word in words if word not in males | females)
        # A heading such as "Men and women" may stand before each sex.
        surplus = sum(word in males for word in words) - sum(word in females for word in words)
        return Name(rest, MALE if surplus > 0 else FEMALE) if surplus else Name((*rest, "both"), None)
    for pair in sex_pairs():
        for position in range(len(words) - 1, -1, -1):
            if words[position] in pair:
                is_female = pair.index(words[position])
                before, after = words[:position], words[position + 1 :]
                if (*before, pair[1 - is_female], *after) in present:
                    return Name((*before, *after), FEMALE if is_female else MALE)
    return Name(words, None)


def topic_of(words: Sequence[str]) -> tuple[str, ...]:
    """Returns the words that narrow down who is counted, in a fixed order."""
    return tuple(sorted(word for word in words if meanings(word).isdisjoint(_NEUTRAL)))


def readings_of(name: Name) -> list[Reading]:
    """Returns every band that the name may hold. Which is right shows only beside the other names."""
    words, readings = name.words, []
    for position, digits in enumerate(words):
        if digits.isdecimal() and len(digits) <= 6:
            for band, end in _bands_at(words, position):
                readings.append(Reading(band, topic_of([*words[:position], *words[end:]]), False))
                if band.high == math.inf or (band.low == 0 < band.high and end == position + 1):
                    readings.append(readings[-1]._replace(has_joined_bounds=True))
            cut = len(digits) // 2
            if cut and int(digits[:cut]) < int(digits[cut:]) <= OLDEST:
                band = Band(int(digits[:cut]), int(digits[cut:]))
                readings.append(Reading(band, topic_of([*words[:position], *words[position + 1 :]]), True))
    return readings


def _bands_at(words: tuple[str, ...], position: int) -> Iterator[tuple[Band, int]]:
    """Yields the bands that may begin at a number, each with the position after its last number."""
    number = int(words[position])
    before = _neutral_run(words[:position][::-1])[:3]
    after = _neutral_run(words[position + 1 :])
    following = position + 1 + len(after)
    is_range = following < len(words) and words[following].isdecimal() and len(words[following]) <= 3
    if is_range and number < (high := int(words[following])):
        yield Band(number, math.inf if high > OLDEST else high - _any_means(after, "under")), following + 1
    # "Alter" is German for both age and older.
    opens_upwards = _any_means(after, "over") or _any_means([word for word in before if word != "alter"], "over")
    has_p_for_plus = words[position + 1 :][:1] == ("p",) and len(words[position]) <= 3 and words[position][0] != "0"
    if opens_upwards or has_p_for_plus or (after[-1:] == ["-"] and following == len(words)):
        yield Band(number, math.inf), position + 1
        yield Band(number + 1, math.inf), position + 1
        if has_p_for_plus:
            yield Band(number, math.inf), position + 2
    if words[:position] == ("-",):
        yield Band(0, number), position + 1
    if _any_means([*before, *after], "under"):
        yield from ((Band(0, high), position + 1) for high in (number - 1, number) if high >= 0)
    elif not opens_upwards:
        yield Band(number, number), position + 1


def _neutral_run(words: Sequence[str]) -> list[str]:
    """Returns the first words, as far as they may belong to a band's label."""
    run = []
    for word in words[:_MAX_WORDS_IN_BAND]:
        if meanings(word).isdisjoint(_NEUTRAL):
            break
        run.append(word)
    return run


def _any_means(words: Sequence[str], meaning: str) -> bool:
    return any(meaning in meanings(word) for word in words)


def year_in(text: str) -> str | None:
    """Returns the year that a text names, or None if it names none or several."""
    years = set(_YEAR.findall(text))
    return years.pop() if len(years) == 1 else None


def without_year(text: str) -> str:
    return _YEAR.sub(" ", text)


def without_serial_numbers(texts: list[str]) -> list[str]:
    """Removes the numbers that some offices append to every name (Mannen_6, Vrouwen_7), unless the names need them."""
    matches = [re.fullmatch(r"(.*\S)_(\d+)", text) for text in texts]
    numbers = [int(match[2]) for match in matches if match]
    stems = [match[1] if match else text for match, text in zip(matches, texts, strict=True)]
    are_serial = len(numbers) > 0.8 * len(texts) and numbers == sorted(set(numbers))
    has_words = len({re.sub(r"[\d_]", "", stem) for stem in stems}) > max(2, 0.3 * len(texts))
    return stems if are_serial and has_words and len(set(stems)) > 0.7 * len(texts) else texts


def band_count(texts: Sequence[str]) -> int:
    """Returns how many of the names hold ranges that others of their topic continue, as a table's bands do."""
    ranges: dict[tuple[object, ...], set[Band]] = defaultdict(set)
    for name in names_of(texts):
        for band, topic, is_joined in readings_of(name):
            ranges[name.sex, topic, is_joined].add(band)
    return sum(_longest_run(bands) for key, bands in ranges.items() if not key[2] or may_have_joined_bounds(bands))


def may_have_joined_bounds(bands: Collection[Band]) -> bool:
    """Rules out names that are merely numbered, which form runs such as 01, 23 and 45 by chance."""
    return len(bands) <= _MAX_JOINED_BANDS and any(10 <= band.low < band.high < math.inf for band in bands)


def _longest_run(bands: set[Band]) -> int:
    """Returns the length of the longest run of adjoining bands that begins at 0 or 1 and is not all single numbers."""
    runs: dict[float, tuple[int, bool]] = {0: (0, False), 1: (0, False)}
    for band in sorted(bands):
        if band.low in runs:
            length, has_range = runs[band.low]
            for end in (band.high + 1, band.high) if band.low < band.high else (band.high + 1,):
                runs[end] = max(runs.get(end, (0, False)), (length + 1, has_range or band.low < band.high))
    return max((length for length, has_range in runs.values() if has_range and length > 1), default=0)
