"""Drafts the project file for downloads that an office's recipes recognise."""

import tomllib
from collections.abc import Set
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from popsmith.model.errors import InputError, listed
from popsmith.model.parsing import parse_expression
from popsmith.model.population import SIZE
from popsmith.model.table import IN_HOUSEHOLD, Unit
from popsmith.model.totals import implied_total
from popsmith.read.countries import country_named
from popsmith.read.drafting.country import choice_of_country, keep_to_country, of_country, only_country
from popsmith.read.drafting.household_rules import ASSUMED_HOUSEHOLDS_NOTE, TYPE, households_section
from popsmith.read.drafting.housemates import PRESET_FAMILY, family_tie, housemates_for
from popsmith.read.drafting.levels import Levels, levels_of
from popsmith.read.drafting.microdata import SampleFiles, add_sample
from popsmith.read.drafting.universes import resolve_universes, widen_untestable_universes
from popsmith.read.drafting.writing import Draft, entries_of, section_lines, toml_of
from popsmith.read.files.finding import Files
from popsmith.read.offices.download import DraftedTable
from popsmith.read.offices.hidden import add_total_if_needed
from popsmith.read.offices.recipes import other_topics
from popsmith.read.project.resolving import resolve

_HEADING = ["# Drafted by 'popsmith init' from what it knows of these downloads. Read it through.", "format = 1"]
_UNWRITTEN_SECTIONS = ("types", "residents", "of_family")
"""Sections of a recipe that are only used to draft the household rules, and are not written out."""


@dataclass
class OfficeTable:
    """A drafted table with its files. `paths` locate them, and `written_paths` are their names in the draft."""

    paths: list[Path]
    written_paths: list[str]
    drafted: DraftedTable


def known_project(
    all_tables: list[OfficeTable], samples: SampleFiles, files: Files, country: str | None = None
) -> Draft:
    """`country` is the ISO 3166-1 alpha-3 code of the one to take from files whose zone codes name countries."""
    all_tables = _with_parts_joined(all_tables)
    prefixes = _take_country(_with_counts(all_tables), country) if country else []
    topics = {
        table.paths[0].name: other_topics([other.drafted for other in all_tables if other.paths == table.paths])
        for table in all_tables
    }
    levels = levels_of([table.drafted for table in _with_counts(all_tables)])
    for drafted, prefix in prefixes:
        keep_to_country(drafted, prefix)
    _settle_tables_of_household_members(_with_counts(all_tables))
    if any(table.drafted.total is not None for table in all_tables):
        counted = [table.drafted for table in _with_counts(all_tables)]
        widen_untestable_universes(counted, _household_attributes(counted, samples))
        resolve_universes([table.drafted for table in all_tables], _known_totals(all_tables, levels, files))
    notes = [f"{table.paths[0].name}: {note}" for table in all_tables for note in table.drafted.notes]
    if not (tables := _with_counts(all_tables)):
        raise InputError(*notes, "A draft needs a table of persons or households. Give one.")
    for table in tables:
        add_total_if_needed(table.drafted)
    lines = _lines(tables, levels, samples, files, notes)
    for name, rest in ((name, rest) for name, rest in topics.items() if rest):
        notes.append(f"{name}: {listed(rest, 3)} were not drafted. The draft's last lines list these topics.")
        lines += ["", f"# Other topics of {toml_of(name)}. Add any as a [[tables]] section of its own."]
        lines += [f"#   {toml_of(topic)}" for topic in rest]
    questions = [
        f"{table.paths[0].name}: {question}" for table in tables if (question := choice_of_country(table.drafted))
    ]
    return Draft(
        "\n".join([*lines, ""]), list(dict.fromkeys(notes)), questions, country=only_country(tables[0].drafted)
    )


def _take_country(tables: list[OfficeTable], code: str) -> list[tuple[DraftedTable, str]]:
    """Drafts each table again for one country. Returns those that were narrowed, with the start of its zone codes."""
    country, narrowed = country_named(code), []
    for table in tables:
        table.drafted, prefix = of_country(table.drafted, country)
        narrowed += [(table.drafted, prefix)] if prefix and table.drafted.keys else []
    return narrowed


def _settle_tables_of_household_members(tables: list[OfficeTable]) -> None:
    """Lets a table of those who live in households count everyone, if no other table has persons outside them."""
    of_persons = [table.drafted for table in tables if table.drafted.keys["counts"] == "persons"]
    if all(table.keys.get("where") == IN_HOUSEHOLD for table in of_persons):
        for table in of_persons:
            del table.keys["where"], table.sections["residents"]
            table.notes.append("it counts those who live in households, so nobody else is made.")


def _attributes_in_cells(tables: list[DraftedTable]) -> set[str]:
    names: set[str] = set()
    for table in tables:
        for cells in (table.keys.get("columns"), *table.keys.get("rows", {}).values()):
            if isinstance(cells, dict):
                names |= {name for labels in cells.values() if isinstance(labels, dict) for name in labels}
    return names


def _attributes_of(tables: list[DraftedTable]) -> set[str]:
    return _attributes_in_cells(tables).union(*(table.keys.get("by", ()) for table in tables))


def _household_attributes(tables: list[DraftedTable], samples: SampleFiles) -> set[str]:
    """Returns the attributes that a `where` on households can test: those of the tables, and of the sample or types."""
    names = _attributes_in_cells(tables)
    if samples.spec and samples.spec.keys["weight"] in samples.columns:
        return names | {name for name, choices in samples.spec.columns.items() if samples.first_usable(choices)}
    compositions = [composition for table in tables for composition in table.download.office.compositions]
    return names | {
        TYPE,
        *(name for each in compositions for kind in each.types for name in kind.get("attributes", ())),
    }


def _with_counts(tables: list[OfficeTable]) -> list[OfficeTable]:
    """Returns the tables that count persons or households, without those that only carry a note."""
    return [table for table in tables if "counts" in table.drafted.keys]


def _with_parts_joined(tables: list[OfficeTable]) -> list[OfficeTable]:
    """Merges the parts of each table that the office splits over several files."""
    joined: list[OfficeTable] = []
    for table in tables:
        recipe = table.drafted.recipe
        if earlier := next((other for other in joined if recipe.joined and other.drafted.recipe is recipe), None):
            earlier.paths += table.paths
            earlier.written_paths += table.written_paths
        else:
            joined.append(table)
    return joined


def _known_totals(all_tables: list[OfficeTable], levels: Levels, files: Files) -> dict[Unit, int | None]:
    """Returns the numbers of persons and households implied by the tables whose universe is known."""
    with_known_universe = [
        OfficeTable(table.paths, [path.as_posix() for path in table.paths], table.drafted)
        for table in _with_counts(all_tables)
        if table.drafted.total is None
    ]
    try:
        problem = resolve(
            tomllib.loads("\n".join(_lines(with_known_universe, levels, SampleFiles(), files, []))), "", [Path()]
        )
    except InputError:
        return {"persons": None, "households": None}  # loading the draft will name any fault
    return {"persons": implied_total(problem, "persons"), "households": implied_total(problem, "households")}


def _lines(
    tables: list[OfficeTable], levels: Levels, samples: SampleFiles, files: Files, notes: list[str]
) -> list[str]:
    sections, labels = dict[str, Any](geography=levels.geography), dict[str, tuple[str, ...]]()
    for table in tables:
        _merge(sections, table.drafted.sections)
        entries = entries_of(
            table.paths, table.drafted.keys, table.drafted.keys.get("level") or _smallest_level(levels), files
        )
        for name, values in entries.fields.items() if entries else ():
            renamed = table.drafted.keys.get("rename", {}).get(name, {})
            labels[name] = tuple(dict.fromkeys(renamed.get(label, label) for label in values.labels))
    used = labels.keys() - {*levels.names, ""}
    counts_persons = any(table.drafted.keys["counts"] == "persons" for table in tables)
    tested = {name for table in tables for name in _names_in(table.drafted.keys.get("where"))} - {IN_HOUSEHOLD}
    if add_sample(samples, sections, used | tested, counts_persons, levels, notes):
        sections.pop("persons", None)
        # Table weights stop surplus persons from forming extra households, which sample-based methods never do.
        for table in tables:
            table.drafted.keys.pop("weight", None)
    else:
        _add_rules(tables, sections, labels, used, notes)
        types = sections.get("households", {}).get("types", ())
        used |= {IN_HOUSEHOLD, *(name for household_type in types for name in household_type.get("attributes", ()))}
    _add_housemates(tables, sections, labels.keys(), samples, notes)
    lines, names = [*_HEADING], list[str]()
    lines += ["", *section_lines("[geography]", geography)] if (geography := sections.pop("geography")) else []
    for table in tables:
        names.append(name := table.drafted.recipe.name)
        name += f" {names.count(name)}" * (names.count(name) > 1)
        keys = {"name": name, "file": table.written_paths if len(table.written_paths) > 1 else table.written_paths[0]}
        keys |= table.drafted.keys
        if "sample" not in sections and not _names_in(keys.get("where")) <= used:
            lacking = " and ".join(sorted(_names_in(keys["where"]) - used))
            notes.append(
                f"{table.paths[0].name}: it counts only those for whom {keys.pop('where')}. Add a table by {lacking}."
            )
        lines += ["", f"# {table.drafted.download.office.name}", *section_lines("[[tables]]", keys)]
    for name, section in sections.items():
        lines += ["", *section_lines(f"[{name}]", section)] if section and name not in _UNWRITTEN_SECTIONS else []
    return lines


def _add_housemates(
    tables: list[OfficeTable], sections: dict[str, Any], names: Set[str], samples: SampleFiles, notes: list[str]
) -> None:
    """Ties housemates in those of the attributes `names` that run in households, unless the sample has them."""
    households, defined = sections.get("households", {}), sections.get("attributes", {})
    if "sample" in sections:
        family = samples.first_usable(samples.spec.family) if samples.spec else None
        names = {name for name in names if not defined.get(name, {}).get("in_sample", True)}
    elif households:
        family = PRESET_FAMILY if "preset" in households else tables[0].drafted.download.office.family
    else:
        return
    names = names - _attributes_of([table.drafted for table in tables if table.drafted.keys["counts"] != "persons"])
    of_family = names & set(sections.get("of_family", ()))
    ties = [family_tie(name, family, notes) for name in sorted(of_family)]
    if ties := ties + housemates_for(names - of_family, family, notes):
        sections["households"] = households | {"housemates": ties}


def _smallest_level(levels: Levels) -> str | None:
    return levels.names[-1] if levels.names else None


def _names_in(text: Any) -> frozenset[str]:
    return parse_expression(text, "").columns if text else frozenset()


def _add_rules(
    tables: list[OfficeTable],
    sections: dict[str, Any],
    labels: dict[str, tuple[str, ...]],
    used: set[str],
    notes: list[str],
) -> None:
    """Adds the [households] and [persons] sections, and drops whatever needs an attribute that no table has."""
    if not tables:
        return
    office = next((table for table in tables if TYPE in table.drafted.keys["by"]), tables[0]).drafted.download.office
    types = list(dict.fromkeys([*labels.get(TYPE, ()), *sections.get("types", ())]))
    units = {table.drafted.keys["counts"] for table in tables}
    residents = sections.get("residents") or units >= {"persons", "households"} or "role" in used
    households, impossible = households_section(office, types, used if "persons" in units else None, residents, notes)
    if units == {"persons"} and "preset" in households:
        notes.append(ASSUMED_HOUSEHOLDS_NOTE)
    known = used | {*sections.get("attributes", ()), SIZE, IN_HOUSEHOLD, *(("role", TYPE) if types else ())}
    rules = [*sections.pop("persons", {}).get("impossible", ()), *impossible]
    # A rule cannot test an attribute that no table has.
    rules = [rule for rule in rules if _names_in(rule) <= known]
    defined = sections.get("attributes", {})
    for name, definition in list(defined.items()):
        if "age" not in known:
            definition.pop("age_profiles", None)
        if (
            not {
                *_names_in(definition.get("count") or definition.get("any") or definition.get("member")),
                definition["value"] if "member" in definition else SIZE,
            }
            <= known
        ):
            del defined[name]
    sections |= {"persons": {"impossible": rules} if rules else {}, "households": households}


def _merge(into: dict[str, Any], more: dict[str, Any]) -> None:
    for key, value in more.items():
        if isinstance(value, dict):
            _merge(into.setdefault(key, {}), value)
        elif isinstance(value, list):
            into[key] = [*into.get(key, ()), *(item for item in value if item not in into.get(key, ()))]
        else:
            into[key] = value
