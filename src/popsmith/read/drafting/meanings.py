"""Guesses which attribute a set of labels belongs to."""

import re
from functools import cache

from popsmith.model.bands import parse_band
from popsmith.model.population import SIZE
from popsmith.read.drafting.hints import COUNTED_ATTRIBUTES, HOUSEHOLD_WORDS, MALE, SIZE_WORDS
from popsmith.read.project.rules import with_preset
from popsmith.read.spec import HouseholdsSpec
from popsmith.read.words import AGE_NAMES, BOTH_SEXES, FEMALE, SEX_NAMES, folded


def words_in(text: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", folded(text)))


@cache
def _ordinary_types() -> set[str]:
    types = with_preset(HouseholdsSpec(preset="ordinary")).types
    return {label for household_type in types for label in household_type.attributes["household_type"]}


def meaning_of(title: str, labels: list[str], context: str) -> str | None:
    """Returns the attribute that the column's title or labels point to, or None. `context` is the file's name."""
    words, bands = words_in(title), list(map(parse_band, labels))
    if labels and set(map(folded, labels)) <= FEMALE | MALE | BOTH_SEXES or words & set(SEX_NAMES):
        return "sex"
    if len(_ordinary_types() & set(map(folded, labels))) > max(2, len(labels) / 2):
        return "household_type"
    known = [band for band in bands if band]
    if not known or len(known) < 0.6 * len(labels):
        return None
    top, label_words = max(band.value for band in known), words_in(" ".join(labels))
    if words & set(AGE_NAMES) or label_words & {"years", "ans", "jahre", "age", "aged"}:
        return "age"
    if counted := sorted(COUNTED_ATTRIBUTES[word] for word in label_words & COUNTED_ATTRIBUTES.keys()):
        return counted[0]
    if top <= 20 and (words | label_words) & SIZE_WORDS:
        return SIZE
    ranges = any(band.low < band.high for band in known)
    if ranges and not title and top <= 20 and words_in(context) & (SIZE_WORDS | HOUSEHOLD_WORDS):
        return SIZE
    return "age" if ranges and 50 <= top <= 110 and min(band.low for band in known) <= 20 else None


def name_for(title: str) -> str:
    """Turns a column's title into a short attribute name."""
    plain = re.sub(r"\W+", "_", folded(title)).strip("_")
    return title if len(title) <= 24 and title.isidentifier() else plain if len(plain) <= 24 else plain.split("_")[0]
