"""Words that hint at what a column holds. Only a draft relies on them."""

import re


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


MALE = _set("m h male males man men men+ homme hommes masculin männlich männer hombres")
ZONE_WORDS = _set("zone area tract district geo geoid geography code ward taz commune region residence")
SIZE_WORDS = _set("size hhsize persons psns taille personnes personen residents haushaltsgrösse")
HOUSEHOLD_WORDS = _set(
    "household households hh hhold dwelling dwellings ménages haushalte families cars vehicles tenure"
)
DATE_WORDS = _set("year date time period jahr année año")
RECORD_IDS = _set("hid hhid hh_id household_id person_id serialno")
COUNTED_ATTRIBUTES = {
    word: f"{word.removesuffix('s')}s" for word in _set("car cars vehicles room rooms bedroom bedrooms workers")
}
COUNTED_ATTRIBUTES |= {"child": "children", "children": "children"}
NOT_A_COUNT = re.compile(r"margin of error|(?<![a-z])(moe|pct|percent(age)?|rate|share|anteil)(?![a-z])|flag|%", re.I)
