"""The draft for downloads whose office is known."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from popsmith.model.errors import InputError, listed
from popsmith.model.parsing import parse_expression
from popsmith.model.population import SIZE
from popsmith.model.table import IN_HOUSEHOLD, Unit
from popsmith.model.totals import implied_total
from popsmith.read.drafting.household_rules import TYPE, households_section
from popsmith.read.drafting.levels import Levels, choice_of_country, levels_of
from popsmith.read.drafting.sampling import SampleFiles, with_sample
from popsmith.read.drafting.universes import settle_universes
from popsmith.read.drafting.writing import Draft, entries_of, section_lines, toml_of
from popsmith.read.files.finding import Files
from popsmith.read.offices.followed import Followed
from popsmith.read.offices.recipes import other_topics
from popsmith.read.project.resolving import resolve

_HEADING = ["# Drafted by 'popsmith init' from what it knows of these downloads. Read it through.", "format = 1"]
_NOTE_ONLY = ("types", "residents")
"""Sections of a recipe that only say what the household rules need."""


@dataclass
class Known:
    """A table with its files, both as they are found and as the draft names them."""

    paths: list[Path]
    written: list[str]
    followed: Followed


def known_project(every: list[Known], samples: SampleFiles, files: Files) -> Draft:
    every = _with_parts_joined(every)
    topics = {own.paths[0].name: other_topics([k.followed for k in every if k.paths == own.paths]) for own in every}
    levels = levels_of([own.followed for own in _counting(every)])
    if any(own.followed.total is not None for own in every):
        settle_universes([own.followed for own in every], _sure_totals(every, levels, files))
    notes = [f"{own.paths[0].name}: {note}" for own in every for note in own.followed.notes]
    if not (tables := _counting(every)):
        raise InputError(*notes, "A draft needs a table of persons or households. Give one.")
    lines = _lines(tables, levels, samples, files, notes)
    for name, rest in ((name, rest) for name, rest in topics.items() if rest):
        notes.append(f"{name}: {listed(rest, 3)} were not drafted. The draft's last lines list these topics.")
        lines += ["", f"# Other topics of {toml_of(name)}. Add any as a [[tables]] section of its own."]
        lines += [f"#   {toml_of(topic)}" for topic in rest]
    asks = [f"{own.paths[0].name}: {ask}" for own in tables if (ask := choice_of_country(own.followed))]
    return Draft("\n".join([*lines, ""]), list(dict.fromkeys(notes)), asks)


def _counting(tables: list[Known]) -> list[Known]:
    return [own for own in tables if "counts" in own.followed.keys]


def _with_parts_joined(tables: list[Known]) -> list[Known]:
    joined: list[Known] = []
    for table in tables:
        recipe = table.followed.recipe
        if earlier := next((own for own in joined if recipe.joined and own.followed.recipe is recipe), None):
            earlier.paths += table.paths
            earlier.written += table.written
        else:
            joined.append(table)
    return joined


def _sure_totals(every: list[Known], levels: Levels, files: Files) -> dict[Unit, int | None]:
    sure = [
        Known(k.paths, [p.as_posix() for p in k.paths], k.followed)
        for k in _counting(every)
        if k.followed.total is None
    ]
    try:
        problem = resolve(tomllib.loads("\n".join(_lines(sure, levels, SampleFiles(), files, []))), "", [Path()])
    except InputError:
        return {"persons": None, "households": None}  # loading the draft will name any fault
    return {"persons": implied_total(problem, "persons"), "households": implied_total(problem, "households")}


def _lines(tables: list[Known], levels: Levels, samples: SampleFiles, files: Files, notes: list[str]) -> list[str]:
    sections, labels = dict[str, Any](geography=levels.geography), dict[str, tuple[str, ...]]()
    for own in tables:
        _merge(sections, own.followed.sections)
        entries = entries_of(own.paths, own.followed.keys, own.followed.keys.get("level") or _last(levels), files)
        for name, values in entries.fields.items() if entries else ():
            renamed = own.followed.keys.get("rename", {}).get(name, {})
            labels[name] = tuple(dict.fromkeys(renamed.get(label, label) for label in values.labels))
    used = labels.keys() - {*levels.names, ""}
    of_persons = any(own.followed.keys["counts"] == "persons" for own in tables)
    tested = {name for own in tables for name in _names_in(own.followed.keys.get("where"))}
    if with_sample(samples, sections, used | tested, of_persons, levels, notes):
        sections.pop("persons", None)
        # The weights keep surplus persons from making further households, which a sample's method never does.
        for own in tables:
            own.followed.keys.pop("weight", None)
    else:
        _add_rules(tables, sections, labels, used, notes)
    lines, names = [*_HEADING], list[str]()
    lines += ["", *section_lines("[geography]", own)] if (own := sections.pop("geography")) else []
    for table in tables:
        names.append(name := table.followed.recipe.name)
        name += f" {names.count(name)}" * (names.count(name) > 1)
        keys = {"name": name, "file": table.written if len(table.written) > 1 else table.written[0]}
        keys |= table.followed.keys
        if "sample" not in sections and not _names_in(keys.get("where")) <= used:
            notes.append(
                f"{table.paths[0].name}: it counts only those for whom {keys.pop('where')}. Add a table by age."
            )
        lines += ["", f"# {table.followed.download.office.name}", *section_lines("[[tables]]", keys)]
    for name, section in sections.items():
        lines += ["", *section_lines(f"[{name}]", section)] if section and name not in _NOTE_ONLY else []
    return lines


def _last(levels: Levels) -> str | None:
    return levels.names[-1] if levels.names else None


def _names_in(text: Any) -> frozenset[str]:
    return parse_expression(text, "").columns if text else frozenset()


def _add_rules(
    tables: list[Known], sections: dict[str, Any], labels: dict[str, tuple[str, ...]], used: set[str], notes: list[str]
) -> None:
    if not tables:
        return
    office = next((own for own in tables if TYPE in own.followed.keys["by"]), tables[0]).followed.download.office
    types = labels.get(TYPE) or sections.get("types", ())
    residents = sections.get("residents") or {own.followed.keys["counts"] for own in tables} >= {
        "persons",
        "households",
    }
    households, impossible = households_section(office, types, "age" in used, residents or "role" in used, notes)
    known = used | {*sections.get("attributes", ()), SIZE, IN_HOUSEHOLD, *(("role", TYPE) if types else ())}
    rules = [*sections.pop("persons", {}).get("impossible", ()), *impossible]
    # A rule cannot test an attribute that no table has.
    rules = [rule for rule in rules if _names_in(rule) <= known]
    defined = sections.get("attributes", {})
    for name, own in list(defined.items()):
        if not {*_names_in(own.get("count") or own.get("any") or own.get("member")), own.get("value", SIZE)} <= known:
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
