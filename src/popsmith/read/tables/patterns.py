"""Column and row names that carry labels, such as 'Age_{age}_{sex}'."""

import re

from popsmith.model.errors import InputError
from popsmith.read.words import TOTAL, folded

CONDITION = ""
"""The field that holds the name of a column defined by an expression. No attribute can have this name."""

_SLOT = re.compile(r"\{([^{}]+)\}")
_MOST_SLOTS = 5


class Patterns:
    def __init__(self, meanings: dict[str, dict[str, str] | str], place: str) -> None:
        self.meanings = meanings
        self.unused = dict.fromkeys(meanings)
        self.conditions = {name: meaning for name, meaning in meanings.items() if isinstance(meaning, str)}
        self._plain = {folded(key): key for key in meanings if not _SLOT.search(key)}
        self._forms = {key: _compiled(key) for key in meanings if _SLOT.search(key)}
        names = [name for key in meanings for name in (*_SLOT.findall(key), *self._fixed(key))]
        self.fields = tuple(dict.fromkeys(names))
        if any(len(_SLOT.findall(key)) > _MOST_SLOTS or "}{" in key for key in meanings):
            raise InputError(f"{place}: a pattern takes at most {_MOST_SLOTS} {{names}}, with text between them.")
        if self.conditions and (len(self.conditions) < len(meanings) or self._forms):
            raise InputError(f"{place}: it mixes expressions with labels. Give them in two [[tables]].")
        if not self.fields:
            raise InputError(
                f"{place}: it does not say what the names mean. Write a pattern such as 'age_{{age}}', or give each "
                'name its labels, such as { pop_0014 = { age = "0-14" } }.'
            )

    @property
    def open_ended(self) -> bool:
        """Whether names are taken as found, so that the table is taken to list everyone."""
        return bool(self._forms)

    @property
    def takes_any_name(self) -> bool:
        return any(set(_SLOT.sub("", key)) <= set(" /") for key in self._forms)

    def _fixed(self, key: str) -> dict[str, str]:
        meaning = self.meanings[key]
        return {CONDITION: key} if isinstance(meaning, str) else meaning

    def names_it(self, name: str) -> bool:
        """Whether `name` is asked for by more than a pattern that matches anything."""
        specific = (form for key, form in self._forms.items() if not _SLOT.fullmatch(key))
        return folded(name) in self._plain or any(form.fullmatch(name) for form in specific)

    def labels_in(self, names: list[str]) -> dict[str, str] | None:
        """What the first match among `names` says of each field. A field that it leaves out is a total."""
        for name in names:
            key, found = self._plain.get(folded(name)), {}
            for pattern, form in self._forms.items():
                if key is None and (match := form.fullmatch(name[:300])):
                    key, found = pattern, dict(zip(_SLOT.findall(pattern), map(str.strip, match.groups()), strict=True))
            if key is not None:
                self.unused.pop(key, None)
                return dict.fromkeys(self.fields, TOTAL) | found | self._fixed(key)
        return None


def _compiled(pattern: str) -> re.Pattern[str]:
    between = [r"\s+".join(map(re.escape, re.split(r"\s+", text))) for text in _SLOT.split(pattern)[::2]]
    return re.compile("(.+)".join(between), re.IGNORECASE)
