"""Notes on tables that are sound, but whose consequences a user may not expect."""

import itertools
from collections.abc import Iterator, Sequence

from popsmith.model.bands import Band
from popsmith.model.errors import listed
from popsmith.model.problem import Problem
from popsmith.read.spec import HouseholdsSpec
from popsmith.read.tables.vocabulary import Vocabulary
from popsmith.read.words import describes_composition, describes_members

_OLD = 85


def remarks_on(problem: Problem, words: Vocabulary) -> Iterator[str]:
    tested = {name for table in problem.tables for expression in table.expressions for name in expression.columns}
    for name, mentions in words.mentions.items():
        named = name in words.declared or name in words.numeric or name in tested
        if len(mentions) == 1 and mentions[0].lists_all and len(mentions[0].places) == 1 and not named:
            yield (
                f"{mentions[0].source}: {name!r} is always {listed(mentions[0].places)}, so all {mentions[0].unit} get "
                "that label. If it is no attribute, list it under 'ignore'."
            )
    yield from _unpaired(problem)
    everyone = [t for t in problem.tables if t.fitted and t.counts == "persons" and not t.expressions]
    by_age = [(t, own.bands) for t in everyone if (own := t.dimension(problem.rules.age)) and own.bands]
    for table, bands in by_age:
        # Single years with none between them are what a sparse table looks like, unless they are all round.
        bounds = len(bands) > 3 and all(band.low == band.high and band.low % 5 == 0 for band in bands)
        wide = [band.low < band.high for band in bands]
        cut_short = len(bands) > 2 and wide[-2] and not wide[-1]
        gaps = _gap_starts(bands) + ([bands[-1].high + 1] if cut_short else [])
        if table.complete and gaps and (bounds or cut_short or all(wide)):
            yield (
                f"Table {table.name} has no band for age {gaps[0]:.0f}, so nobody is that old. If its labels stand "
                "for wider bands, give these under 'rename'."
            )
    if by_age and len(by_age) == len(everyone) and not any(table.complete for table in everyone):
        covered = [band for _, bands in by_age for band in bands]
        if gaps := _gap_starts([Band(-1, -1), *covered, Band(_OLD, float("inf"))]):
            yield (
                f"No table counts persons aged {gaps[0]:.0f}, so how many there are is a guess. Add their cells, "
                "or rule them out under persons.impossible."
            )


def _unpaired(problem: Problem) -> Iterator[str]:
    roles = problem.rules.couples.roles if problem.rules.couples else ()
    doubled = [
        role
        for role, other in itertools.permutations(roles, 2)
        if any(own.members.get(role) == (2, 2) and other not in own.members for own in problem.rules.types)
    ]
    if doubled:
        yield (
            f"households.couples.roles names two roles, so a couple is one of each. Two of {listed(doubled)} in a "
            "household are then no couple, and get any sexes and ages. Give all partners one role."
        )


def unrelated_roles(problem: Problem, spec: HouseholdsSpec) -> Iterator[str]:
    """A note on members whose age is drawn with no regard to their housemates'. A preset's are so by design."""
    rules, age = problem.rules, problem.attributes.get(problem.rules.age or "")
    uses_preset_types = spec.preset and not any(kind.private for kind in spec.types)
    if age is None or age.bands is None or uses_preset_types:
        return
    related = {role for each in rules.relations for role in (*each.roles, *getattr(each, "children", ()))}
    sharing = [kind for kind in rules.types if kind.private and sum(high for _, high in kind.members.values()) > 1]
    if unrelated := sorted({role for kind in sharing for role in kind.members} - related):
        yield (
            f"No relation ties the age of {listed(unrelated)} to that of anyone else in the household. If one of these "
            "roles is another's partner or child, say so under [[households.relations]]."
        )


def untied_attributes(problem: Problem) -> Iterator[tuple[str, str]]:
    """Household attributes whose name or labels plainly describe the members, each with a warning."""
    tied = {*problem.structural, *problem.rules.from_members, *(n for r in problem.rules.impossible for n in r.columns)}
    for name, attribute in problem.attributes.items():
        if attribute.unit != "households" or name in tied:
            continue
        kinds = [label for label in attribute.labels if describes_composition(label)]
        if len(kinds) > 1 or len(kinds) == len(attribute.labels):
            seen, remedy = (
                f"has labels such as {listed(kinds, 2)}",
                "Give each label its members under [[households.types]]",
            )
        elif describes_members(name):
            seen, remedy = (
                "seems to describe the members",
                f"Define it under [attributes.{name}] with 'count', 'any' or 'member'",
            )
        else:
            continue
        harm = "no rule ties it to who lives there, so many households will contradict their label"
        yield name, f"The household attribute {name!r} {seen}, but {harm}. {remedy}."


def _gap_starts(bands: Sequence[Band]) -> list[float]:
    """The first of each run of whole numbers between the bands."""
    ordered = sorted(bands)
    reach = itertools.accumulate((band.high for band in ordered), max)
    return [end + 1 for end, band in zip(reach, ordered[1:], strict=False) if band.low > end + 1]
