"""Reads what ties an attribute to others: to housemates' labels, to age, or to the members that it is derived from."""

from dataclasses import replace

import numpy as np

from popsmith.model.bands import Band
from popsmith.model.errors import InputError, listed, suggest
from popsmith.model.parsing import parse_expression
from popsmith.model.problem import Attribute
from popsmith.model.rules import GAPS, FromMembers, Housemates, Rules
from popsmith.read.files.finding import Files
from popsmith.read.project.distributions import read_distribution
from popsmith.read.spec import AttributeSpec, HousematesSpec, ProjectSpec
from popsmith.read.tables.entries import read_entries
from popsmith.read.tables.layout import Known
from popsmith.read.tables.vocabulary import Vocabulary
from popsmith.read.words import is_total

_NO_AND_YES = ["no", "yes"]
_NONE_OR_SOME = (Band(0, 0), Band(1, np.inf))


def _member_column(spec: AttributeSpec) -> str | None:
    """Returns the column that a household takes from one member. `value = true` asks for something else."""
    return spec.value if isinstance(spec.value, str) else None


def mention_from_members(spec: ProjectSpec, project: str, vocabulary: Vocabulary) -> None:
    """Tells the vocabulary about the household attributes that are derived from the members."""
    for name, attribute_spec in spec.attributes.items():
        given = [key for key in ("count", "any", "member") if getattr(attribute_spec, key) is not None]
        if len(given) > 1 or (attribute_spec.member is None) != (_member_column(attribute_spec) is None):
            raise InputError(f"{project}: attributes.{name} takes one of 'count', 'any', or 'member' with 'value'.")
        if given:
            vocabulary.owners[name] = "households"
        if attribute_spec.count is not None:
            vocabulary.numeric[name] = 0.0
        if attribute_spec.any is not None and len(vocabulary.declared.setdefault(name, _NO_AND_YES)) != 2:
            raise InputError(f"{project}: attributes.{name}.labels needs two labels: for no such member, and for some.")


def read_from_members(spec: ProjectSpec, project: str, vocabulary: Vocabulary) -> dict[str, FromMembers]:
    """Returns the definitions of attributes derived from members. Adds any that no table lists to the vocabulary."""
    definitions = {}
    for name, attribute_spec in sorted(spec.attributes.items()):
        if (text := attribute_spec.count or attribute_spec.any or attribute_spec.member) is not None:
            who = parse_expression(text, f"{project}: attributes.{name}", spec.limits.expression_depth)
            definitions[name] = FromMembers(
                who, _member_column(attribute_spec), tuple(vocabulary.declared[name]) if attribute_spec.any else None
            )
            vocabulary.attributes[name] = _attribute(name, attribute_spec, who.place, vocabulary)
    for definition in definitions.values():
        for other in sorted(definition.needs & definitions.keys()):
            raise InputError(
                f"{definition.who.place}: it uses {other!r}, which also comes from the members. Write it out."
            )
    return definitions


def _attribute(name: str, spec: AttributeSpec, place: str, vocabulary: Vocabulary) -> Attribute:
    """Returns the household attribute for one definition, checking its labels against those of the members."""
    from_tables = vocabulary.attributes.get(name)
    if not isinstance(spec.value, str):
        return from_tables or Attribute(name, "households", tuple(map(str, _NONE_OR_SOME)), _NONE_OR_SOME)
    source = vocabulary.attributes.get(spec.value)
    if source is None or source.unit != "persons":
        person_attributes = [other for other, attribute in vocabulary.attributes.items() if attribute.unit == "persons"]
        raise InputError(
            f"{place}.value: no table has persons by {spec.value!r}. {suggest(spec.value, person_attributes)}"
        )
    if from_tables is None:
        return replace(source, name=name, unit="households")
    unknown_labels = [label for label in from_tables.labels if label not in source.labels]
    if unknown_labels and not (source.bands and from_tables.bands):
        raise InputError(
            f"{place}: {listed(unknown_labels)} is not a label of {spec.value}. Map it under attributes.{name}.rename."
        )
    return from_tables


def read_housemates(
    spec: ProjectSpec, project: str, rules: Rules, vocabulary: Vocabulary, files: Files
) -> tuple[Housemates, ...]:
    ties: list[Housemates] = []
    for index, tie_spec in enumerate(spec.households.housemates):
        place = f"{project}: households.housemates[{index + 1}]"
        person_attributes = [name for name, a in vocabulary.attributes.items() if a.unit == "persons"]
        person_attributes = [name for name in person_attributes if name not in (rules.role, rules.age, rules.sex)]
        if tie_spec.attribute not in person_attributes:
            raise InputError(
                f"{place}: {tie_spec.attribute!r} is not an attribute of persons other than role, age and sex, "
                f"which have keys of their own. {suggest(tie_spec.attribute, person_attributes)}"
            )
        if sum(getattr(tie_spec, key) is not None for key in ("share", "closeness", "pairs", "table", "always")) != 1:
            raise InputError(f"{place}: give one of 'share', 'closeness', 'pairs', 'table' or 'always'.")
        section = {"partners": "couples", "parents and children": "parents"}.get(tie_spec.between)
        if section and getattr(rules, section) is None:
            raise InputError(
                f"{place}: nothing says who are {tie_spec.between}. Give households.{section}, or a preset."
            )
        tie = _housemates(tie_spec, place, vocabulary, files)
        if tie_spec.who is not None:
            tie = replace(tie, who=parse_expression(tie_spec.who, f"{place}.who", spec.limits.expression_depth))
            late = {name for name, derived in rules.from_members.items() if derived.needs & {*person_attributes}}
            for name in sorted(tie.tested & {*person_attributes, *late}):
                raise InputError(
                    f"{place}.who: {name!r} may not be known yet when {tie.attribute!r} is given. Test only role, age, "
                    "sex, the household's own attributes, or a column of the sample that is in no table."
                )
        if any(other.name == tie.name and (other.together is None) == (tie.together is None) for other in ties):
            raise InputError(f"{place}: there is one for the {tie.name} already. Keep one of them.")
        ties.append(tie)
    return tuple(sorted(ties, key=lambda tie: (tie.name, tie.together is None)))


def read_label_ages(
    spec: ProjectSpec, project: str, rules: Rules, vocabulary: Vocabulary, files: Files
) -> dict[str, dict[str, np.ndarray]]:
    """Returns the attributes' `age_profiles`, as shares of each year of age by attribute and label."""
    profiles: dict[str, dict[str, np.ndarray]] = {}
    for name, attribute_spec in sorted(spec.attributes.items()):
        place, attribute = f"{project}: attributes.{name}.age_profiles", vocabulary.attributes.get(name)
        for label, distribution in sorted(attribute_spec.age_profiles.items()):
            if attribute is None or attribute.unit != "persons" or name in (rules.role, rules.age, rules.sex):
                raise InputError(
                    f"{place}: {name!r} is not an attribute of persons other than role, age and sex. For a role, use "
                    "households.age_profiles."
                )
            if rules.age is None:
                raise InputError(f"{place}: persons have no age in years. Add a table by age, or remove the key.")
            if (spelt := vocabulary.spelling(name, vocabulary.renamed(name, label))) not in attribute.labels:
                raise InputError(f"{place}: {name} has no label {label!r}. {suggest(label, attribute.labels)}")
            shares = read_distribution(distribution, f"{place}.{label}", files)[GAPS >= 0]
            if not shares.any():
                raise InputError(f"{place}.{label} has no share at any age. Give one.")
            profiles.setdefault(name, {})[spelt] = shares / shares.sum()
    return profiles


def _housemates(spec: HousematesSpec, place: str, vocabulary: Vocabulary, files: Files) -> Housemates:
    name, labels = spec.attribute, vocabulary.attributes[spec.attribute].labels

    def position(label: str) -> int:
        if (spelt := vocabulary.spelling(name, vocabulary.renamed(name, label))) not in labels:
            raise InputError(f"{place}: {name} has no label {label!r}. {suggest(label, labels)}")
        return labels.index(spelt)

    if spec.always is not None:
        positions = np.arange(len(labels))
        label_group = (
            positions if spec.always is True else np.isin(positions, [position(label) for label in spec.always])
        )
        return Housemates(name, spec.between, together=label_group[:, None] == label_group)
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
        sides = [[field.labels[code] for code in field.codes] for field in entries.fields.values()]
        cells = list(zip(sides[0], sides[1], np.nan_to_num(entries.counts), strict=True))
    pairs = np.zeros((len(labels), len(labels)))
    for one, other, count in cells:
        if not is_total(one) and not is_total(other):
            pairs[position(one), position(other)] += count
    if not pairs.any():
        raise InputError(f"{place}: no pair has a share above zero. Give at least one.")
    pairs = pairs if spec.between == "parents and children" else pairs + pairs.T
    return Housemates(name, spec.between, pairs=pairs / pairs.sum())
