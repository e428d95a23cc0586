"""Drafts a project whose tables are on systems of zones that cross: each by itself, and then joins the drafts."""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from popsmith.model.geography import REGION
from popsmith.read.drafting.relationships import Relationship
from popsmith.read.drafting.sheets import FoundGrid
from popsmith.read.drafting.writing import Draft, key_of, section_lines

_HEADING = ["# Drafted by 'popsmith init' from tables on zones that cross. Read it through.", "format = 1"]
_COMMENT = re.compile(r"(?:^#.*\n)+", re.MULTILINE)
_ABOUT_ONE_SYSTEM = re.compile(r"No table is by ")
"""Notes on what one system's tables lack, which another's may have."""


class _System(NamedTuple):
    """The files that are by one system of zones, and their draft. The level is called `name` in the joined draft."""

    name: str
    grids: list[FoundGrid]
    draft: Draft
    content: dict[str, Any]


def _grids_by_system(grids: list[FoundGrid], relationships: list[Relationship]) -> dict[str, list[FoundGrid]]:
    """Groups the files by the first column that they match, with the zones first. Others go with the last system."""
    systems: dict[str, list[FoundGrid]] = {}
    for relationship in relationships:
        taken = {found for members in systems.values() for found in members}
        for column in relationship.levels:
            members = [found for found, match in relationship.matches.items() if match.column == column]
            if taken.isdisjoint(members):
                systems.setdefault(column, []).extend(members)
    used = {found for members in (*systems.values(), [each.found for each in relationships]) for found in members}
    systems[list(systems)[1]] += [found for found in grids if found not in used]
    return systems


def crossing_draft(
    grids: list[FoundGrid],
    relationships: list[Relationship],
    draft_of: Callable[[list[FoundGrid]], Draft],
    relative: Callable[[Path], str],
) -> Draft:
    systems = list[_System]()
    for column, members in _grids_by_system(grids, relationships).items():
        content = tomllib.loads((draft := draft_of(members)).text)
        name = column if systems else content.get("geography", {}).get("levels", [column])[-1]
        systems.append(_System(name, members, draft, content))
    zones, *others = systems
    geography, copies = dict(zones.content.get("geography", {"levels": [zones.name]})), dict(zones.draft.copies)
    lines, tables = [*_HEADING, "", *section_lines("[geography]", geography)], list(zones.content["tables"])
    for index, system in enumerate(others, 1):
        for level, keys in _crossing_sections(system, systems[:index], relationships, relative).items():
            lines += ["", *section_lines(f"[geography.crossing.{key_of(level)}]", keys)]
        copies |= {f"{index}_{name}": text for name, text in system.draft.copies.items() if name != "zones.csv"}
        tables += [_on_crossing_level(table, system, index) for table in system.content["tables"]]
    for position, table in enumerate(tables):
        if table.get("name") in filter(None, (earlier.get("name") for earlier in tables[:position])):
            table["name"] += f" by {table.get('level', zones.name)}"
        if table.get("level", zones.name) == zones.name and table["counts"] == "households" and _is_total(table):
            table["exact"] = True
        lines += ["", *section_lines("[[tables]]", table)]
    for name in dict.fromkeys(name for system in systems for name in system.content):
        if name not in ("format", "geography", "tables"):
            lines += ["", *section_lines(f"[{name}]", _joined_section(name, systems))]
    comments = (text for system in systems for text in _COMMENT.findall(system.draft.text.partition("\n")[2]))
    lines += [f"\n{text.rstrip()}" for text in dict.fromkeys(comments)]
    notes = [note for system in systems for note in system.draft.notes]
    notes = [note for note in notes if not _ABOUT_ONE_SYSTEM.match(note) or notes.count(note) == len(systems)]
    doubts = [doubt for system in systems for doubt in system.draft.doubts]
    totals = [line for system in systems for line in system.draft.totals]
    return Draft("\n".join([*lines, ""]), list(dict.fromkeys(notes)), doubts, totals, copies)


def _is_total(table: dict[str, Any]) -> bool:
    return table.get("by") == [] and not table.keys() & {"columns", "rows", "where", "scaled", "shares"}


def _crossing_sections(
    system: _System, earlier: list[_System], relationships: list[Relationship], relative: Callable[[Path], str]
) -> dict[str, dict[str, Any]]:
    """Returns the section of the system's level, and that of its sample's areas if it has a file of them."""
    relationship = next(each for each in relationships if system.grids[0] in each.matches)
    matches = {each.name: relationship.matches.get(each.grids[0]) for each in (*earlier, system)}
    columns = {name: f"{m.prefix}{{{m.column}}}" if m.prefix else m.column for name, m in matches.items() if m}
    keys = {"file": relative(relationship.found.path)} | relationship.found.keys
    divides = any(m and not relationship.nests(m.column, system.name) for m in matches.values())
    keys |= {"weight": relationship.weight} if divides and relationship.weight else {}
    keys |= {"columns": renamed} if (renamed := {name: c for name, c in columns.items() if name != c}) else {}
    sections, geography = {system.name: keys}, system.content.get("geography", {})
    if (area := system.content.get("sample", {}).get("area")) and (crosswalk := geography.get("crosswalk")):
        level, templates = geography["levels"][-1], geography.get("columns", {})
        sections[area] = (crosswalk if isinstance(crosswalk, dict) else {"file": crosswalk}) | {
            "columns": {system.name: templates.get(level, level), area: templates.get(area, area)}
        }
    return sections


def _on_crossing_level(table: dict[str, Any], system: _System, index: int) -> dict[str, Any]:
    """Moves a table to the crossing level. It is no longer exact, so that the zones' tables prevail."""
    table, levels = {k: v for k, v in table.items() if k != "exact"}, system.content.get("geography", {}).get("levels")
    folder, _, name = str(table["file"]).rpartition("/")
    if name in system.draft.copies:
        table["file"] = f"{folder}/{index}_{name}"
    if levels and table.get("level", levels[-1]) == levels[-1]:
        table["level"] = system.name
        table |= {"zone": table.get("zone", levels[-1])} if levels[-1] != system.name else {}
    return table if levels else table | {"level": REGION}


def _joined_section(name: str, systems: list[_System]) -> dict[str, Any]:
    """Returns the attributes of all the drafts, and of any other section the version that says most."""
    versions = [system.content[name] for system in systems if name in system.content]
    if name == "attributes":
        return {attribute: keys for version in versions for attribute, keys in version.items()}
    return max(versions, key=lambda version: len(str(version)))
