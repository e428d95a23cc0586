"""One spelling for each label, one owner for each attribute, and the bands of the numeric ones."""

import itertools
import math
import re
from dataclasses import dataclass

from popsmith.model.bands import Band, parse_band
from popsmith.model.errors import Faults, InputError, nearest, with_nearest
from popsmith.model.geography import natural
from popsmith.model.problem import Attribute
from popsmith.model.table import UNITS, Unit
from popsmith.read.words import BOTH_SEXES, SEX_NAMES, TOTAL, folded, is_total

TYPES = "the household types"


@dataclass(frozen=True)
class Mention:
    """The labels that one table, or the rules, or the sample, use for an attribute; each with where it first stands."""

    source: str
    unit: Unit
    places: dict[str, str]
    universe: str | None = None
    lists_all: bool = True


class Vocabulary:
    def __init__(self, numeric: dict[str, float]) -> None:
        """`numeric` gives the attributes that are known to be numbers, each with its least value."""
        self.numeric = numeric
        self.declared: dict[str, list[str]] = {}
        self.owners: dict[str, Unit] = {}
        self.renames: dict[str, dict[str, str]] = {}
        self.mentions: dict[str, list[Mention]] = {}
        self.attributes: dict[str, Attribute] = {}

    def renamed(self, name: str, label: str, own: dict[str, str] | None = None) -> str:
        """The label after the project's renamings, with any total as TOTAL."""
        for renaming in (own or {}, self.renames.get(name, {})):
            loose = {folded(old): new for old, new in renaming.items()}
            label = renaming.get(label, loose.get(folded(label), label))
        return TOTAL if self.is_total(name, label) else label

    def is_total(self, name: str, label: str) -> bool:
        both_sexes = folded(name) in SEX_NAMES and folded(label) in BOTH_SEXES
        return (is_total(label) or both_sexes) and (label == TOTAL or label not in self.declared.get(name, ()))

    def mention(self, name: str, mention: Mention) -> None:
        self.mentions.setdefault(name, []).append(mention)

    def spelling(self, name: str, label: str) -> str:
        attribute = self.attributes[name]
        if attribute.bands is not None or label in attribute.labels:
            return label
        return next((known for known in attribute.labels if folded(known) == folded(label)), label)

    def band(self, name: str, label: str) -> Band | None:
        band = parse_band(label)
        least = self.numeric.get(name, -math.inf)
        return Band(min(least, band.high), band.high) if band and math.isinf(band.low) else band

    def settle(self) -> None:
        faults = Faults()
        for name in sorted({*self.mentions, *self.declared}):
            with faults.gather():
                self.attributes[name] = self._settled(name, self.mentions.get(name, []))
        faults.raise_any()

    def _settled(self, name: str, mentions: list[Mention]) -> Attribute:
        unit = self.owners.get(name) or min((m.unit for m in mentions), key=UNITS.index, default="persons")
        places = {label: place for mention in mentions for label, place in mention.places.items()}
        labels = sorted({*places, *self.declared.get(name, ())}, key=natural)
        bands = {label: self.band(name, label) for label in labels}
        strays = [label for label, band in bands.items() if band is None]
        codes = any(re.fullmatch(r"0[0-9]+", label) for label in labels) and all(map(str.isdigit, labels))
        if labels and not strays and (name in self.numeric or not codes):
            finest = _finest({label: band for label, band in bands.items() if band})
            return Attribute(name, unit, tuple(finest), tuple(finest.values()))
        if strays and name in self.numeric and (len(strays) < len(labels) or unit == "households"):
            raise InputError(
                f"{places.get(strays[0], 'attributes.' + name)}: {strays[0]!r} is not a band of {name}, such as "
                "'15-24' or '85+'. Give it one under 'rename', or leave it out with 'exclude'."
            )
        if name in self.declared:
            self._refuse_undeclared(name, places)
            return Attribute(name, unit, tuple(dict.fromkeys(self.declared[name])))
        for first, second in itertools.combinations(mentions, 2):
            _refuse_misspelt(name, first, second)
        # Of spellings that differ in case alone, the one that most sources use.
        uses = {label: sum(label in mention.places for mention in mentions) for label in labels}
        spellings = {folded(label): label for label in sorted(labels, key=uses.__getitem__)}
        return Attribute(name, unit, tuple(sorted(spellings.values(), key=natural)))

    def _refuse_undeclared(self, name: str, places: dict[str, str]) -> None:
        known = set(map(folded, self.declared[name]))
        if strays := [label for label in places if folded(label) not in known]:
            raise InputError(
                f"{places[strays[0]]}: {name} {with_nearest(strays, self.declared[name])} is not among "
                f"attributes.{name}.labels. Mend the spelling, map it under 'rename', or add it there."
            )


def _refuse_misspelt(name: str, first: Mention, second: Mention) -> None:
    """One source may lack labels that another has. When each lacks some of the other's, suspect the spelling."""

    def only_in(one: Mention, other: Mention) -> list[str]:
        known = set(map(folded, other.places))
        return [label for label in one.places if folded(label) not in known]

    def is_slip(label: str) -> bool:
        match = nearest(label, missing, 0.8)
        return match is not None and re.sub(r"\d", "", match) != re.sub(r"\d", "", label)

    missing, strays = only_in(first, second), only_in(second, first)
    if not missing or not strays:
        return
    comparable = first.lists_all and second.lists_all and first.universe == second.universe
    unrelated = len(strays) == len(second.places) and not first.universe and not second.universe
    slips = [label for label in strays[:50] if is_slip(label)] if first.lists_all or second.lists_all else []
    if slips or comparable or (unrelated and (first.lists_all or second.lists_all)):
        strays = slips or strays
        raise InputError(
            f"{second.places[strays[0]]}: {name} {with_nearest(strays, missing)} is not in {first.source}. Mend the "
            f"spelling or map it under 'rename'; if the labels do differ, list them all in attributes.{name}.labels."
        )


def _finest(bands: dict[str, Band]) -> dict[str, Band]:
    """The pieces that the bands cut each other into, under the user's own label where a piece has one."""
    own = {band: label for label, band in reversed(bands.items())}
    cuts = sorted({edge for band in own for edge in (band.low, band.high + 1)})
    pieces = [Band(low, beyond - 1) for low, beyond in itertools.pairwise(cuts)]
    return {own.get(p, str(p)): p for p in pieces if p in own or any(band.holds(p) for band in own)}
