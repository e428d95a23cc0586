"""Splits a name into words and numbers, and looks up what the words mean in the languages of words.toml."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

_TOKEN = re.compile(r"[^\W\d_]+|\d+|[<>]=?|[+%-]")
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_WITHOUT_SPACES = re.compile("[\u0e00-\u0e7f\u3040-\u9fff\uac00-\ud7af]")
_SYMBOLS = {"+": "over", ">": "over", ">=": "over", "<": "under", "<=": "under", "-": "link", "%": "rate"}
_EQUIVALENTS = str.maketrans({"≥": ">=", "≤": "<=", "ı": "i", "ł": "l"} | dict.fromkeys("‐‑‒–—―−~〜", "-"))
_NUMBER_WORDS = {
    word: str(n)
    for n, word in enumerate(["one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"], 1)
}
_MAX_NAME_LENGTH, _MAX_COMPOUND_LENGTH = 400, 30
_COMPOUND_PARTS = frozenset(
    ["male", "female", "sex", "age", "total", "count", "persons", "households", "size", "over", "zone", "code"]
)
_SHORT_COMPOUND_PARTS = frozenset(["hh", "ge", "id", "cd", "tl", "mas", "fem", "pct"])
_COMPOUND_LETTERS = frozenset("mfthpn")
"""A coded name may join one of these letters to its words, as in AGETM, but other letters would split plain words."""


class _Lexicon(NamedTuple):
    words: dict[str, frozenset[str]]
    stems: dict[str, frozenset[str]]
    sex_pairs: list[tuple[str, str]]


def plain(text: str) -> str:
    """Returns the text in lower case, without accents."""
    decomposed = unicodedata.normalize("NFKD", text).casefold().translate(_EQUIVALENTS)
    if decomposed.isascii():
        return decomposed
    return unicodedata.normalize("NFC", "".join(c for c in decomposed if unicodedata.category(c)[0] != "M"))


@cache
def _lexicon() -> _Lexicon:
    languages = tomllib.loads(Path(__file__).with_name("words.toml").read_text(encoding="utf-8"))
    pairs = [(male, female) for male, female in map(str.split, languages.pop("sex_pairs"))]
    found: dict[str, set[str]] = {symbol: {meaning} for symbol, meaning in _SYMBOLS.items()}
    for language in languages.values():
        for meaning, words in language.items():
            for word in plain(words).split():
                found.setdefault(word, set()).add(meaning)
    words = {word: frozenset(meanings) for word, meanings in found.items()}
    return _Lexicon(words, {word[:-1]: meanings for word, meanings in words.items() if word[-1] == "*"}, pairs)


def sex_pairs() -> list[tuple[str, str]]:
    """Returns the abbreviations of male and female, the commonest first."""
    return _lexicon().sex_pairs


@lru_cache(1 << 16)
def meanings(token: str) -> frozenset[str]:
    words, stems, _ = _lexicon()
    if token in words:
        return words[token]
    return next((stems[token[:end]] for end in range(len(token), 2, -1) if token[:end] in stems), frozenset())


@lru_cache(1 << 16)
def meanings_in(text: str) -> frozenset[str]:
    """Returns the meanings of all the words in a text."""
    return frozenset().union(*map(meanings, tokens(text)))


@lru_cache(1 << 16)
def tokens(text: str) -> tuple[str, ...]:
    """Splits a name into words, numbers and signs. A compound of known words, such as POBTOT, is split too."""
    found: list[str] = []
    for token in _TOKEN.findall(plain(_CAMEL_CASE.sub(" ", text[:_MAX_NAME_LENGTH]))):
        if token.isdecimal():
            found.append("".join(str(int(digit)) for digit in token))
        elif _WITHOUT_SPACES.match(token):
            found += _longest_words(token)
        else:
            found += _compound_parts(token) or [_NUMBER_WORDS.get(token, token)]
    return tuple(found)


def _longest_words(text: str) -> list[str]:
    """Splits text in a script without spaces. A character that begins no known word stands alone."""
    words, found = _lexicon().words, []
    while text:
        end = next((end for end in range(min(len(text), 10), 1, -1) if text[:end] in words), 1)
        found.append(text[:end])
        text = text[end:]
    return found


@lru_cache(1 << 14)
def _compound_parts(word: str) -> tuple[str, ...]:
    """Returns the known words that make up an unknown one, with at most two single letters, or else nothing."""
    if meanings(word) or word in _NUMBER_WORDS or not 3 <= len(word) <= _MAX_COMPOUND_LENGTH:
        return ()
    words = _lexicon().words
    best: dict[int, tuple[str, ...]] = {0: ()}
    for end in range(1, len(word) + 1):
        for start in [start for start in best if start < end]:
            part = word[start:end]
            is_word = part in _SHORT_COMPOUND_PARTS or (
                len(part) > 2 and words.get(part, frozenset()) & _COMPOUND_PARTS
            )
            if (is_word or part in _COMPOUND_LETTERS) and (end not in best or len(best[start]) + 1 < len(best[end])):
                best[end] = (*best[start], part)
    parts = best.get(len(word), ())
    letters = sum(len(part) == 1 for part in parts)
    return parts if letters < len(parts) and letters <= 2 else ()
