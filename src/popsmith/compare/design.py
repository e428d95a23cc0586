"""Designs the experiment: the tables and samples of a reference population that methods get, and those withheld."""

from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.fitting.draws import generator
from popsmith.fitting.groups import places_within
from popsmith.measure.profile import profile_of, type_attribute
from popsmith.measure.tabulation import tabulate
from popsmith.model.bands import Band
from popsmith.model.errors import InputError
from popsmith.model.parsing import parse_expression
from popsmith.model.population import SAMPLE_ID, SIZE, Population
from popsmith.model.problem import Attribute, Problem
from popsmith.model.rules import GAPS, Rules
from popsmith.model.sample import Sample
from popsmith.model.table import IN_HOUSEHOLD, Dimension, Table, Unit

HEAD_AGE = "age of head"
_SIZES = (*(Band(size, size) for size in range(1, 6)), Band(6, np.inf))


def in_households(population: Population) -> Population:
    """Returns only the households and their members, with the members in household order."""
    if "persons" not in population.units:
        raise InputError("The reference population has no persons. Add a persons file.")
    households, persons = population.units["households"], population.units["persons"]
    household = persons.within["households"]
    persons = persons.take(np.argsort(household, kind="stable")[(household < 0).sum() :])
    persons = replace(
        persons,
        frame=persons.frame.drop(IN_HOUSEHOLD, strict=False),
        within={"households": persons.within["households"]},
    )
    return Population({"households": replace(households, source=None), "persons": persons})


def with_head_age(rules: Rules, population: Population) -> Population:
    """Adds the column HEAD_AGE to the households: the age of the oldest member who has a head's role."""
    households, persons = population.units["households"], population.units["persons"]
    if rules.role not in persons.frame.columns or rules.age not in persons.frame.columns:
        return population
    columns, ages = population.columns()["persons"], np.full(len(households), np.nan)
    heads = columns.positions(rules.role, rules.head_roles) >= 0
    np.fmax.at(ages, persons.within["households"][heads], columns.numbers(rules.age)[heads])
    households = replace(households, frame=households.frame.with_columns(pl.Series(HEAD_AGE, ages)))
    return replace(population, units=population.units | {"households": households})


def _subject(table: Table) -> tuple[object, ...]:
    """Returns a key that is equal for tables that count the same units by the same attributes."""
    return table.counts, table.attributes, frozenset(table.where.label_tests() if table.where else ())


class Design:
    """`problem` has the given tables, counted from the reference. `withheld` are counted too, but never fitted."""

    def __init__(self, project: Problem, reference: Population) -> None:
        self.reference, self.zones = in_households(reference), np.arange(len(project.geography.zones))
        sizes = Attribute(SIZE, "households", tuple(map(str, _SIZES)), _SIZES)
        rules = self._observed_gaps(
            project, replace(project.rules, types=tuple(t for t in project.rules.types if t.private))
        )
        self.problem = replace(
            project,
            attributes={SIZE: sizes} | project.attributes,
            rules=rules,
            sample=None,
            extra_files=None,
            sections={},
            unsampled=frozenset(),
            adjustments=(),
        )
        project_tables = [
            replace(t, cost=replace(t.cost, rounding=0)) for t in project.tables if t.fitted and t.total_of is None
        ]
        given, withheld = self._papers_tables()
        known = {_subject(table) for table in project_tables if table.complete}
        given = [table for table in given if _subject(table) not in known]
        withheld += [table for table in project.tables if not table.fitted and table.total_of is None]
        self.problem = replace(self.problem, tables=self._counted([*project_tables, *given], self.reference))
        self.withheld = self._counted(withheld, with_head_age(rules, self.reference))

    def _observed_gaps(self, project: Problem, rules: Rules) -> Rules:
        """Gives the rules the reference's age gaps for the whole region, as the paper does for sample-free methods."""
        profile = profile_of(replace(project, rules=rules), self.reference, self.reference.columns(), 0)
        couple, birth = (
            np.array([gaps[str(gap)] for gap in GAPS], float) for gaps in (profile.couple_gaps, profile.parent_gaps)
        )
        if rules.couples and couple.any():
            rules = rules.with_relation(rules.couples, replace(rules.couples, age_gap=couple / couple.sum()))
        if rules.parents and birth.any():
            rules = rules.with_relation(rules.parents, replace(rules.parents, age_at_birth=birth / birth.sum()))
        return rules

    def _table(self, name: str, unit: Unit, by: list[str], roles: tuple[str, ...] = ()) -> Table:
        """Returns a table of zeros by these attributes, restricted to `roles` if any are given."""
        problem = self.problem
        attributes = [problem.attributes[problem.rules.age or "" if column == HEAD_AGE else column] for column in by]
        dimensions = tuple(Dimension(column, a.labels, a.bands) for column, a in zip(by, attributes, strict=True))
        where = parse_expression(f"`{problem.rules.role}` in {list(roles)!r}", name) if roles else None
        targets = np.zeros((len(self.zones), int(np.prod([len(a.labels) for a in attributes])) + 1))
        return Table(name, unit, problem.geography.smallest, targets, dimensions, where=where, complete=True)

    def _papers_tables(self) -> tuple[list[Table], list[Table]]:
        """Returns the paper's given and withheld tables, as far as the rules and the reference's columns allow."""
        rules, columns = self.problem.rules, self.reference.columns()["persons"].names
        attributes = {name: a for name, a in self.problem.attributes.items() if name in columns}
        household_type, age, role = type_attribute(self.problem), rules.age, rules.role
        personal = [name for name, a in attributes.items() if a.unit == "persons" and name not in (age, role)]
        if not (rules.types and household_type in attributes and age in attributes and role in attributes):
            everything = [name for name, a in attributes.items() if a.unit == "persons"][:4]
            return [], [
                self._table("persons by their attributes and household size", "persons", [*everything, SIZE])
            ] * bool(everything)
        given = [self._table(f"households by {household_type} and size", "households", [household_type, SIZE])]
        given += [self._table(f"persons by {age} and {name}", "persons", [age, name]) for name in personal]
        given += [self._table(f"persons by {age}", "persons", [age])] * (not personal)
        given.append(
            self._table(f"heads by {age} and {household_type}", "persons", [age, household_type], rules.head_roles)
        )
        status = [age, *[name for name in personal if name != rules.sex][:2], role, household_type]
        withheld = [
            self._table(f"persons by {', '.join(status)}", "persons", status),
            self._table(f"heads by {age} and size", "persons", [age, SIZE], rules.head_roles),
        ]
        withheld += [self._table(f"{role} by {age} and {household_type}", "persons", [age, role, household_type])] * (
            len(status) > 3
        )
        if rules.couples:
            withheld.append(
                self._table("partners by age and head's age", "persons", [age, HEAD_AGE], rules.couples.roles[-1:])
            )
        if rules.parents:
            given.append(
                self._table(
                    f"children by {age} and {household_type}", "persons", [age, household_type], rules.parents.children
                )
            )
            withheld.append(
                self._table("children by age and head's age", "persons", [age, HEAD_AGE], rules.parents.children)
            )
        return given, withheld

    def _counted(self, tables: list[Table], population: Population) -> tuple[Table, ...]:
        """Returns the tables with targets counted from the population. A cell unknown in every area stays unknown."""
        geography = self.problem.geography
        return tuple(
            replace(
                table,
                targets=np.where(
                    np.isnan(table.targets).all(axis=0),
                    np.nan,
                    geography.summed(counts, geography.smallest, table.level),
                ),
            )
            for table, counts in zip(tables, tabulate(tables, population, self.zones), strict=True)
        )

    def sample(self, fraction: float, seed: int, by_zone: bool) -> Sample:
        """Draws a simple random sample of households from the whole region.

        With `by_zone`, as in the paper, each zone has a sample of its own households, which only it uses.
        """
        areas = self.reference.units["households"].zone * by_zone
        order = generator(seed, "sample").permutation(len(areas))
        wanted = np.maximum(np.rint(fraction * np.bincount(areas)), 1)
        rows = np.sort(order[places_within(areas[order]) < wanted[areas[order]]])
        records = self.reference.copies(rows, areas[rows])
        households = records.units["households"]
        households = replace(households, frame=households.frame.with_columns(pl.Series(SAMPLE_ID, rows)), source=None)
        return Sample(
            Population(records.units | {"households": households}),
            self.problem.geography.smallest if by_zone else None,
            linked=True,
        )
