"""Extracts labels from the names of columns and rows, using patterns such as 'Age_{age}_{sex}'."""

import re

from popsmith.model.errors import InputError
from popsmith.read.words import TOTAL, folded

CONDITION = ""
"""The field for names that mean a condition. With `columns = { young = "age < 15" }`, that column's label is "young".

It is empty so that no attribute can have the same name.
"""

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_MAX_PLACEHOLDERS, _MAX_NAME_LENGTH = 5, 300
"""These bound the time that a regular expression can spend backtracking."""


class Patterns:
    """The value of a `columns` or `rows` key: names or patterns, each with the labels or expression that it means.

    `unused` has those that `labels_in` has not matched so far, which are probably misspelt.
    """

    def __init__(self, meanings: dict[str, dict[str, str] | str], place: str) -> None:
        self.meanings = meanings
        self.unused = dict.fromkeys(meanings)
        self.conditions = {name: meaning for name, meaning in meanings.items() if isinstance(meaning, str)}
        self._literal_names = {folded(key): key for key in meanings if not _PLACEHOLDER.search(key)}
        self._regexes = {key: _compiled(key) for key in meanings if _PLACEHOLDER.search(key)}
        names = [name for key in meanings for name in (*_PLACEHOLDER.findall(key), *self._fixed_labels(key))]
        self.fields = tuple(dict.fromkeys(names))
        if any(len(_PLACEHOLDER.findall(key)) > _MAX_PLACEHOLDERS or "}{" in key for key in meanings):
            raise InputError(f"{place}: a pattern takes at most {_MAX_PLACEHOLDERS} {{names}}, with text between them.")
        if self.conditions and (len(self.conditions) < len(meanings) or self._regexes):
            raise InputError(f"{place}: it mixes expressions with labels. Give them in two [[tables]].")
        if not self.fields:
            raise InputError(
                f"{place}: it does not say what the names mean. Write a pattern such as 'age_{{age}}', or give each "
                'name its labels, such as { pop_0014 = { age = "0-14" } }.'
            )

    @property
    def has_placeholders(self) -> bool:
        """Whether any pattern has a placeholder. It takes every label in the file, so the table is complete."""
        return bool(self._regexes)

    @property
    def takes_any_name(self) -> bool:
        """Whether some pattern has no words: only placeholders, and the spaces or slashes that join header rows."""
        return any(set(_PLACEHOLDER.sub("", key)) <= set(" /") for key in self._regexes)

    def _fixed_labels(self, key: str) -> dict[str, str]:
        """Return the labels that the project file gives for a name or pattern."""
        meaning = self.meanings[key]
        return {CONDITION: key} if isinstance(meaning, str) else meaning

    def matches_specifically(self, name: str) -> bool:
        """Return whether `name` is listed, or matches a pattern other than a bare `{x}`, which matches anything."""
        specific = (regex for key, regex in self._regexes.items() if not _PLACEHOLDER.fullmatch(key))
        return folded(name) in self._literal_names or any(
            regex.fullmatch(name[:_MAX_NAME_LENGTH]) for regex in specific
        )

    def labels_in(self, names: list[str]) -> dict[str, str] | None:
        """Return each field's label, or None. A field that the match omits is a total.

        `names` are the alternative names of one column or row, such as its code and its heading. The first match wins.
        """
        for name in names:
            key, found = self._literal_names.get(folded(name)), {}
            for pattern, regex in self._regexes.items():
                if key is None and (match := regex.fullmatch(name[:_MAX_NAME_LENGTH])):
                    key, found = (
                        pattern,
                        dict(zip(_PLACEHOLDER.findall(pattern), map(str.strip, match.groups()), strict=True)),
                    )
            if key is not None:
                self.unused.pop(key, None)
                return dict.fromkeys(self.fields, TOTAL) | found | self._fixed_labels(key)
        return None


def _compiled(pattern: str) -> re.Pattern[str]:
    between = [r"\s+".join(map(re.escape, re.split(r"\s+", text))) for text in _PLACEHOLDER.split(pattern)[::2]]
    return re.compile("(.+)".join(between), re.IGNORECASE)
