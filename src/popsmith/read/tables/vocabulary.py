"""Decides each attribute's unit, the one spelling of each of its labels and, if it is numeric, its bands."""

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
    """The labels that one source (a table, the rules or the sample) uses for an attribute.

    `places` maps each label to where it first appears, for messages.
    """

    source: str
    unit: Unit
    places: dict[str, str]
    universe: str | None = None
    lists_all: bool = True


class Vocabulary:
    """Collects the labels that every source uses, and then resolves them into `attributes`."""

    def __init__(self, numeric: dict[str, float]) -> None:
        """`numeric` maps each attribute that is known to be a number to its minimum value."""
        self.numeric = numeric
        self.declared: dict[str, list[str]] = {}
        self.owners: dict[str, Unit] = {}
        self.renames: dict[str, dict[str, str]] = {}
        self.mentions: dict[str, list[Mention]] = {}
        self.attributes: dict[str, Attribute] = {}

    def renamed(self, name: str, label: str, table_renames: dict[str, str] | None = None) -> str:
        """Return the label after the table's renamings and then the attribute's. Any total becomes TOTAL."""
        for renaming in (table_renames or {}, self.renames.get(name, {})):
            by_normalised_label = {folded(old): new for old, new in renaming.items()}
            label = renaming.get(label, by_normalised_label.get(folded(label), label))
        return TOTAL if self.is_total(name, label) else label

    def is_total(self, name: str, label: str) -> bool:
        both_sexes = folded(name) in SEX_NAMES and folded(label) in BOTH_SEXES
        return (is_total(label) or both_sexes) and (label == TOTAL or label not in self.declared.get(name, ()))

    def mention(self, name: str, mention: Mention) -> None:
        self.mentions.setdefault(name, []).append(mention)

    def spelling(self, name: str, label: str) -> str:
        """Return the spelling that was chosen for a label."""
        attribute = self.attributes[name]
        if attribute.bands is not None or label in attribute.labels:
            return label
        return next((known for known in attribute.labels if folded(known) == folded(label)), label)

    def band(self, name: str, label: str) -> Band | None:
        """Parse a label as a band, or return None. One such as 'under 5' starts at the attribute's minimum."""
        band = parse_band(label)
        minimum = self.numeric.get(name, -math.inf)
        return Band(min(minimum, band.high), band.high) if band and math.isinf(band.low) else band

    def settle(self) -> None:
        """Build `attributes` from all the mentions and declared labels."""
        faults = Faults()
        for name in sorted({*self.mentions, *self.declared}):
            with faults.gather():
                self.attributes[name] = self._resolved_attribute(name, self.mentions.get(name, []))
        faults.raise_any()

    def _resolved_attribute(self, name: str, mentions: list[Mention]) -> Attribute:
        unit = self.owners.get(name) or min((m.unit for m in mentions), key=UNITS.index, default="persons")
        places = {label: place for mention in mentions for label, place in mention.places.items()}
        labels = sorted({*places, *self.declared.get(name, ())}, key=natural)
        bands = {label: self.band(name, label) for label in labels}
        non_bands = [label for label, band in bands.items() if band is None]
        are_codes = any(re.fullmatch(r"0[0-9]+", label) for label in labels) and all(map(str.isdigit, labels))
        if labels and not non_bands and (name in self.numeric or not are_codes):
            finest = _finest({label: band for label, band in bands.items() if band})
            return Attribute(name, unit, tuple(finest), tuple(finest.values()))
        if non_bands and name in self.numeric and (len(non_bands) < len(labels) or unit == "households"):
            raise InputError(
                f"{places.get(non_bands[0], 'attributes.' + name)}: {non_bands[0]!r} is not a band of {name}, such as "
                "'15-24' or '85+'. Give it one under 'rename', or leave it out with 'exclude'."
            )
        if name in self.declared:
            self._refuse_undeclared(name, places)
            return Attribute(name, unit, tuple(dict.fromkeys(self.declared[name])))
        for first, second in itertools.combinations(mentions, 2):
            _refuse_misspelt(name, first, second)
        # Of spellings that differ only in case, keep the one that most sources use.
        uses = {label: sum(label in mention.places for mention in mentions) for label in labels}
        spellings = {folded(label): label for label in sorted(labels, key=uses.__getitem__)}
        return Attribute(name, unit, tuple(sorted(spellings.values(), key=natural)))

    def _refuse_undeclared(self, name: str, places: dict[str, str]) -> None:
        known = set(map(folded, self.declared[name]))
        if undeclared := [label for label in places if folded(label) not in known]:
            raise InputError(
                f"{places[undeclared[0]]}: {name} {with_nearest(undeclared, self.declared[name])} is not among "
                f"attributes.{name}.labels. Correct the spelling, map it under 'rename', or add it there."
            )


def _refuse_misspelt(name: str, first: Mention, second: Mention) -> None:
    """Raise an error if two sources seem to spell a label differently.

    One source may lack labels that another has. When each lacks some of the other's, the spelling is suspect.
    """

    def only_in(one: Mention, other: Mention) -> list[str]:
        known = set(map(folded, other.places))
        return [label for label in one.places if folded(label) not in known]

    def is_typo(label: str) -> bool:
        match = nearest(label, missing, 0.8)
        return match is not None and re.sub(r"\d", "", match) != re.sub(r"\d", "", label)

    missing, extra = only_in(first, second), only_in(second, first)
    if not missing or not extra:
        return
    comparable = first.lists_all and second.lists_all and first.universe == second.universe
    unrelated = len(extra) == len(second.places) and not first.universe and not second.universe
    typos = [label for label in extra[:50] if is_typo(label)] if first.lists_all or second.lists_all else []
    if typos or comparable or (unrelated and (first.lists_all or second.lists_all)):
        extra = typos or extra
        raise InputError(
            f"{second.places[extra[0]]}: {name} {with_nearest(extra, missing)} is not in {first.source}. Fix the "
            f"spelling or map it under 'rename'; if the labels do differ, list them all in attributes.{name}.labels."
        )


def _finest(bands: dict[str, Band]) -> dict[str, Band]:
    """Split the bands at each other's edges. A piece keeps the user's label if it has one."""
    label_of = {band: label for label, band in reversed(bands.items())}
    edges = sorted({edge for band in label_of for edge in (band.low, band.high + 1)})
    pieces = [Band(low, beyond - 1) for low, beyond in itertools.pairwise(edges)]
    return {label_of.get(p, str(p)): p for p in pieces if p in label_of or any(band.holds(p) for band in label_of)}
