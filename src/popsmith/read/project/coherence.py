"""Checks for faults that show only when the parts of a problem are put together."""

from collections.abc import Collection

from popsmith.model.bands import parse_band
from popsmith.model.columns import coded
from popsmith.model.errors import Faults, InputError, suggest
from popsmith.model.expression import Expression
from popsmith.model.population import IDS, SIZE
from popsmith.model.problem import Problem
from popsmith.model.rules import OLDEST
from popsmith.model.table import IN_HOUSEHOLD, UNITS, Table, Unit
from popsmith.read.files.finding import over_limit
from popsmith.read.tables.vocabulary import Vocabulary


def check_coherence(problem: Problem, vocabulary: Vocabulary) -> None:
    faults = Faults()
    with faults.gather():
        check_size(problem)
    for name in problem.attributes.keys() & {*IDS.values(), *problem.geography.all_levels}:
        faults.add(f"{vocabulary.mentions[name][0].source}: {name!r} cannot be an attribute. Rename it with 'by'.")
    age = problem.attributes.get(problem.rules.age or "")
    if age and age.bands and not (age.bands[0].low >= 0 and age.bands[-1].low <= OLDEST):
        faults.add(
            f"{vocabulary.mentions[age.name][0].source}: ages must lie between 0 and {OLDEST}. Fix or 'exclude' them."
        )
    for table in problem.tables:
        with faults.gather():
            _check_table(problem, table, vocabulary)
    for expression in (
        *problem.rules.impossible,
        *(definition.who for definition in problem.rules.from_members.values()),
        *(tie.who for tie in problem.rules.housemates if tie.who),
    ):
        with faults.gather():
            check_expression(problem, expression, "persons")
    faults.raise_any()


def refuse_without_zone_table(problem: Problem) -> None:
    if not problem.zone_tables:
        raise InputError(
            f"{problem.name}: no fitted table is by {problem.geography.smallest}, so nothing says how many live in "
            "each. Add one, or end geography.levels at a level that has a table."
        )


def check_size(problem: Problem) -> None:
    """Refuses a problem that has more persons than the limits allow, or no table that says where they live.

    Tables of higher levels alone are enough for an update, which knows the old population's zones.
    """
    geography, limits = problem.geography, problem.limits
    if not problem.upper_tables:
        refuse_without_zone_table(problem)
    sizes = problem.zone_sizes
    if sizes.max() > limits.persons_per_zone:
        what = (
            f"{problem.name}: {geography.name(geography.smallest, int(sizes.argmax()))} has {sizes.max():,.0f} persons"
        )
        raise over_limit(what, "persons_per_zone", limits.persons_per_zone)
    if sizes.sum() > limits.persons:
        raise over_limit(f"{problem.name}: the tables count {sizes.sum():,.0f} persons", "persons", limits.persons)


def visible_columns(problem: Problem, unit: Unit) -> set[str]:
    """Returns the columns that a table of this unit can use: those of the unit and of the units above it."""
    units = UNITS[: UNITS.index(unit) + 1]
    names = {SIZE, *(a.name for a in problem.attributes.values() if a.unit in units)}
    # Values are marked after the tables and rules are checked, so only the later stages can use them.
    names |= {a.value_column for a in problem.attributes.values() if a.has_value and a.unit in units}
    if problem.sample is not None:
        names |= {c for u, agents in problem.sample.records.units.items() if u in units for c in agents.frame.columns}
    return names | ({IN_HOUSEHOLD} if unit == "persons" else set())


def _check_table(problem: Problem, table: Table, vocabulary: Vocabulary) -> None:
    for dimension in table.dimensions:
        age_of_several_units = (
            dimension.name == problem.rules.age and len({m.unit for m in vocabulary.mentions[dimension.name]}) > 1
        )
        if dimension.name not in visible_columns(problem, table.counts) or (
            age_of_several_units and table.counts != "persons"
        ):
            raise InputError(
                f"{problem.name}: table {table.name!r} counts {table.counts} by {dimension.name!r}, which belongs to "
                "persons. Count the persons it describes instead, with a 'where' that picks one in each household; or "
                "give it another name with 'by', and define that under [attributes] with 'member' and 'value'."
            )
    for expression in table.expressions:
        check_expression(problem, expression, table.counts)


def check_expression(problem: Problem, expression: Expression, unit: Unit, others: Collection[str] = ()) -> None:
    """Refuses an expression that names a column or a label which the unit does not have. `others` are not checked."""
    visible = visible_columns(problem, unit)
    for name in sorted(expression.columns - visible - {*others}):
        raise InputError(f"{expression.place}: {unit} have no attribute {name!r}. {suggest(name, sorted(visible))}")
    for name, label in expression.label_tests():
        attribute = problem.attributes.get(name)
        labels = set(attribute.labels if attribute else ())
        numeric = name == SIZE or (attribute is not None and attribute.bands is not None)
        for agents in problem.sample.records.units.values() if problem.sample else ():
            if name in agents.frame.columns:
                series = agents.frame[name]
                numeric |= series.dtype.is_numeric()
                labels |= set(() if series.dtype.is_numeric() else coded(series).labels)
        if name not in others and label not in labels and not (numeric and parse_band(label)):
            raise InputError(
                f"{expression.place}: {name} has no label {label!r}. {suggest(label, sorted(labels))} "
                f"A label that no table uses can be listed in attributes.{name}.labels."
            )
