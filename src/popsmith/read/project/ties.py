"""What ties attributes to the household: tendencies and rules of housemates, and attributes defined by the members."""

from dataclasses import replace

import numpy as np

from popsmith.model.bands import Band
from popsmith.model.errors import InputError, listed, suggest
from popsmith.model.parsing import parse_expression
from popsmith.model.problem import Attribute
from popsmith.model.rules import FromMembers, Housemates, Rules
from popsmith.read.files.finding import Files
from popsmith.read.spec import AttributeSpec, HousematesSpec, ProjectSpec
from popsmith.read.tables.entries import read_entries
from popsmith.read.tables.layout import Known
from popsmith.read.tables.vocabulary import Vocabulary
from popsmith.read.words import is_total

_NO_AND_YES = ["no", "yes"]
_NONE_OR_SOME = (Band(0, 0), Band(1, np.inf))


def mention_from_members(spec: ProjectSpec, project: str, words: Vocabulary) -> None:
    for name, own in spec.attributes.items():
        given = [key for key in ("count", "any", "member") if getattr(own, key) is not None]
        if len(given) > 1 or (own.member is None) != (own.value is None):
            raise InputError(f"{project}: attributes.{name} takes one of 'count', 'any', or 'member' with 'value'.")
        if given:
            words.owners[name] = "households"
        if own.count is not None:
            words.numeric[name] = 0.0
        if own.any is not None and len(words.declared.setdefault(name, _NO_AND_YES)) != 2:
            raise InputError(f"{project}: attributes.{name}.labels needs two labels: for no such member, and for some.")


def read_from_members(spec: ProjectSpec, project: str, words: Vocabulary) -> dict[str, FromMembers]:
    """Also gives the vocabulary an attribute for each that no table lists."""
    found = {}
    for name, own in sorted(spec.attributes.items()):
        if (text := own.count or own.any or own.member) is not None:
            who = parse_expression(text, f"{project}: attributes.{name}", spec.limits.expression_depth)
            found[name] = FromMembers(who, own.value, tuple(words.declared[name]) if own.any else None)
            words.attributes[name] = _attribute(name, own, who.place, words)
    for definition in found.values():
        for other in sorted(definition.needs & found.keys()):
            raise InputError(
                f"{definition.who.place}: it uses {other!r}, which also comes from the members. Write it out."
            )
    return found


def _attribute(name: str, spec: AttributeSpec, place: str, words: Vocabulary) -> Attribute:
    listed_as = words.attributes.get(name)
    if spec.value is None:
        return listed_as or Attribute(name, "households", tuple(map(str, _NONE_OR_SOME)), _NONE_OR_SOME)
    source = words.attributes.get(spec.value)
    if source is None or source.unit != "persons":
        personal = [other for other, attribute in words.attributes.items() if attribute.unit == "persons"]
        raise InputError(f"{place}.value: no table has persons by {spec.value!r}. {suggest(spec.value, personal)}")
    if listed_as is None:
        return replace(source, name=name, unit="households")
    strays = [label for label in listed_as.labels if label not in source.labels]
    if strays and not (source.bands and listed_as.bands):
        raise InputError(
            f"{place}: {listed(strays)} is no label of {spec.value}. Map it under attributes.{name}.rename."
        )
    return listed_as


def read_housemates(
    spec: ProjectSpec, project: str, rules: Rules, words: Vocabulary, files: Files
) -> tuple[Housemates, ...]:
    found: list[Housemates] = []
    for index, own in enumerate(spec.households.housemates):
        place = f"{project}: households.housemates[{index + 1}]"
        personal = [name for name, a in words.attributes.items() if a.unit == "persons"]
        personal = [name for name in personal if name not in (rules.role, rules.age, rules.sex)]
        if own.attribute not in personal:
            raise InputError(
                f"{place}: {own.attribute!r} is not an attribute of persons other than role, age and sex, which have "
                f"keys of their own. {suggest(own.attribute, personal)}"
            )
        if sum(getattr(own, key) is not None for key in ("share", "closeness", "pairs", "table", "always")) != 1:
            raise InputError(f"{place}: give one of 'share', 'closeness', 'pairs', 'table' or 'always'.")
        section = {"partners": "couples", "parents and children": "parents"}.get(own.between)
        if section and getattr(rules, section) is None:
            raise InputError(f"{place}: nothing says who are {own.between}. Give households.{section}, or a preset.")
        tie = _housemates(own, place, words, files)
        if any(other.name == tie.name and (other.together is None) == (tie.together is None) for other in found):
            raise InputError(f"{place}: there is one for the {tie.name} already. Keep one of them.")
        found.append(tie)
    return tuple(sorted(found, key=lambda tie: (tie.name, tie.together is None)))


def _housemates(spec: HousematesSpec, place: str, words: Vocabulary, files: Files) -> Housemates:
    name, labels = spec.attribute, words.attributes[spec.attribute].labels

    def position(label: str) -> int:
        if (spelt := words.spelling(name, words.renamed(name, label))) not in labels:
            raise InputError(f"{place}: {name} has no label {label!r}. {suggest(label, labels)}")
        return labels.index(spelt)

    if spec.always is not None:
        places = np.arange(len(labels))
        side = places if spec.always is True else np.isin(places, [position(label) for label in spec.always])
        return Housemates(name, spec.between, together=side[:, None] == side)
    if spec.pairs is None and spec.table is None:
        return Housemates(name, spec.between, spec.share, spec.closeness)
    cells = [(one, other, count) for one, row in (spec.pairs or {}).items() for other, count in row.items()]
    if spec.table is not None:
        entries = read_entries(spec.table, Known(), files, f"{place}.table")
        if len(entries.fields) != 2:
            raise InputError(
                f"{entries.source}: a table of pairs has two columns of labels and one of counts. Name them with 'by' "
                "and 'count'."
            )
        sides = [[own.labels[code] for code in own.codes] for own in entries.fields.values()]
        cells = list(zip(sides[0], sides[1], np.nan_to_num(entries.counts), strict=True))
    pairs = np.zeros((len(labels), len(labels)))
    for one, other, count in cells:
        if not is_total(one) and not is_total(other):
            pairs[position(one), position(other)] += count
    if not pairs.any():
        raise InputError(f"{place}: no pair has a share above zero. Give at least one.")
    pairs = pairs if spec.between == "parents and children" else pairs + pairs.T
    return Housemates(name, spec.between, pairs=pairs / pairs.sum())
