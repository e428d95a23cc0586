"""Writes notes on tables that are valid, but whose consequences a user may not expect."""

import itertools
from collections.abc import Iterator, Sequence

from popsmith.model.bands import Band
from popsmith.model.errors import listed
from popsmith.model.problem import Problem
from popsmith.read.spec import HouseholdsSpec
from popsmith.read.tables.vocabulary import Vocabulary
from popsmith.read.words import (
    USUAL_CLOSENESS,
    depends_on_age,
    describes_composition,
    describes_members,
    is_of_family,
    runs_in_households,
)

_OLD_AGE = 85


def remarks_on(problem: Problem, vocabulary: Vocabulary) -> Iterator[str]:
    """Yields notes on attributes with a single label, partners who form no couple, and gaps in the age bands."""
    tested = {name for table in problem.tables for expression in table.expressions for name in expression.columns}
    for name, mentions in vocabulary.mentions.items():
        named = name in vocabulary.declared or name in vocabulary.numeric or name in tested
        if len(mentions) == 1 and mentions[0].lists_all and len(mentions[0].places) == 1 and not named:
            yield (
                f"{mentions[0].source}: {name!r} is always {listed(mentions[0].places)}, so all {mentions[0].unit} get "
                "that label. If it is not an attribute, list it under 'ignore'."
            )
    yield from _unpaired_partners(problem)
    yield from _mixed_housemates(problem)
    all_person_tables = [t for t in problem.tables if t.fitted and t.counts == "persons" and not t.expressions]
    by_age = [
        (t, dimension.bands)
        for t in all_person_tables
        if (dimension := t.dimension(problem.rules.age)) and dimension.bands
    ]
    for table, bands in by_age:
        # Single years with gaps are normal in a sparse table, but multiples of 5 are probably the bounds of bands.
        look_like_bounds = len(bands) > 3 and all(band.low == band.high and band.low % 5 == 0 for band in bands)
        wide = [band.low < band.high for band in bands]
        cut_short = len(bands) > 2 and wide[-2] and not wide[-1]
        gaps = _gap_starts(bands) + ([bands[-1].high + 1] if cut_short else [])
        if table.complete and gaps and (look_like_bounds or cut_short or all(wide)):
            yield (
                f"Table {table.name} has no band for age {gaps[0]:.0f}, so nobody is that old. If its labels stand "
                "for wider bands, give these under 'rename'."
            )
    if by_age and len(by_age) == len(all_person_tables) and not any(table.complete for table in all_person_tables):
        covered = [band for _, bands in by_age for band in bands]
        if gaps := _gap_starts([Band(-1, -1), *covered, Band(_OLD_AGE, float("inf"))]):
            last = min((band.low - 1 for band in covered if band.low > gaps[0]), default=None)
            ages = f"{gaps[0]:.0f}" + (" and over" if last is None else f" to {last:.0f}" * (last > gaps[0]))
            yield (
                f"No table counts persons aged {ages}, so how many there are is a guess. Add their cells, "
                "or rule them out under persons.impossible."
            )


def _mixed_housemates(problem: Problem) -> Iterator[str]:
    """Yields a note on each attribute that plainly runs in households, if neither a tie nor a sample makes it do so."""
    if not problem.rules.types and all(table.counts == "persons" for table in problem.tables) and not problem.sample:
        return
    untied = problem.attributes.keys() - problem.structural - {tie.attribute for tie in problem.rules.housemates}
    for name in sorted(untied & problem.unsampled if problem.sample else untied):
        if problem.attributes[name].unit == "persons" and (is_of_family(name) or runs_in_households(name)):
            remedy = (
                "always = true, and a 'who' that picks the family if other housemates may differ"
                if is_of_family(name)
                else f"closeness = {USUAL_CLOSENESS}"
            )
            yield (
                f"{name!r} is given to persons without regard to their housemates, so many families will be mixed. "
                f'Add [[households.housemates]] with attribute = "{name}" and {remedy}.'
            )


def _unpaired_partners(problem: Problem) -> Iterator[str]:
    """Yields a note if a household type has two members of one partner role, where a couple is one of each role."""
    roles = problem.rules.couples.roles if problem.rules.couples else ()
    doubled = [
        role
        for role, other in itertools.permutations(roles, 2)
        if any(
            household_type.members.get(role) == (2, 2) and other not in household_type.members
            for household_type in problem.rules.types
        )
    ]
    if doubled:
        yield (
            f"households.couples.roles names two roles, so a couple is one of each. Two of {listed(doubled)} in a "
            "household are then no couple, and get any sexes and ages. Give all partners one role."
        )


def unrelated_roles(problem: Problem, spec: HouseholdsSpec) -> Iterator[str]:
    """Yields a note on roles whose age is drawn independently of their housemates', except the preset's, by design."""
    rules, age = problem.rules, problem.attributes.get(problem.rules.age or "")
    uses_preset_types = (spec.preset or spec.country) and not any(each.private for each in spec.types)
    if age is None or age.bands is None or uses_preset_types:
        return
    related = {role for relation in rules.relations for role in (*relation.roles, *getattr(relation, "children", ()))}
    multi_person_types = [
        household_type
        for household_type in rules.types
        if household_type.private and sum(high for _, high in household_type.members.values()) > 1
    ]
    if unrelated := sorted(
        {role for household_type in multi_person_types for role in household_type.members} - related
    ):
        yield (
            f"No relation ties the age of {listed(unrelated)} to that of anyone else in the household. If one of these "
            "roles is another's partner or child, say so under [[households.relations]]."
        )


def zone_like_attributes(problem: Problem) -> Iterator[str]:
    """Yields a note on an attribute by which every table of both units is, in a project with no zones."""
    if len(problem.geography.zones) > 1 or len({table.counts for table in problem.tables}) < 2:
        return
    for name in sorted(set.intersection(*({each.name for each in table.dimensions} for table in problem.tables))):
        if problem.attributes[name].bands is None and name not in problem.structural:
            yield (
                f"The region is one zone, and every table is by {name!r}, which is taken as an attribute. If it names "
                "the zones, give it under geography.levels."
            )


def untied_attributes(problem: Problem) -> Iterator[tuple[str, str]]:
    """Yields (name, warning) for each household attribute that plainly describes the members but is in no rule."""
    tied = {*problem.structural, *problem.rules.from_members, *(n for r in problem.rules.impossible for n in r.columns)}
    for name, attribute in problem.attributes.items():
        if attribute.unit != "households" or name in tied:
            continue
        composition_labels = [label for label in attribute.labels if describes_composition(label)]
        if len(composition_labels) > 1 or len(composition_labels) == len(attribute.labels):
            evidence, remedy = (
                f"has labels such as {listed(composition_labels, 2)}",
                "Give each label its members under [[households.types]]",
            )
        elif describes_members(name):
            evidence, remedy = (
                "seems to describe the members",
                f"Define it under [attributes.{name}] with 'count', 'any' or 'member'",
            )
        else:
            continue
        consequence = "no rule ties it to who lives there, so many households will contradict their label"
        yield name, f"The household attribute {name!r} {evidence}, but {consequence}. {remedy}."


def attributes_untied_to_age(problem: Problem) -> Iterator[tuple[str, str]]:
    """Yields (name, warning) for each person attribute that plainly depends on age, if nothing says how."""
    rules, age = problem.rules, problem.attributes.get(problem.rules.age or "")
    if age is None or age.bands is None:
        return
    # A table's universe, such as those of 16 and over, says nothing of the ages within it.
    together = [rule.columns for rule in rules.impossible] + [
        {dimension.name for dimension in table.dimensions}.union(*(cell.columns for cell in table.conditions.values()))
        for table in problem.tables
        if table.fitted
    ]
    tied = problem.structural.union(rules.label_ages, *(names for names in together if age.name in names))
    for name, attribute in problem.attributes.items():
        if attribute.unit == "persons" and name not in tied and depends_on_age(name, attribute.labels):
            yield (
                name,
                f"{name!r} is given to persons without regard to their age, so its labels are as common at 85 as at "
                f"35. Add a table of it by age, if only for the region, or give each label's ages under "
                f"[attributes.{name}.age_profiles].",
            )


def _gap_starts(bands: Sequence[Band]) -> list[float]:
    """Returns the first integer of each gap between the bands."""
    ordered = sorted(bands)
    running_max = itertools.accumulate((band.high for band in ordered), max)
    return [end + 1 for end, band in zip(running_max, ordered[1:], strict=False) if band.low > end + 1]
