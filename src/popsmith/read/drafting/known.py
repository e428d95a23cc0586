"""The draft for downloads whose office is known."""

import re
from pathlib import Path
from typing import Any

from popsmith.model.errors import listed
from popsmith.read.drafting.writing import entries_of, section_lines, toml_of
from popsmith.read.files.finding import Files
from popsmith.read.offices.recipes import Followed
from popsmith.read.offices.spec import Office
from popsmith.read.words import is_total

TYPE = "household_type"
_RESIDENTS = {"members": {"resident": 1}, "private": False}
_ADULT_RESIDENTS = {"resident": "15+"}


def known_project(tables: list[tuple[Path, str, Followed]], files: Files) -> tuple[list[str], list[str]]:
    """The draft's lines and notes, from each table's path, its name in the draft, and its recipe."""
    level = next((followed.zone for *_, followed in tables if followed.zone), None)
    level = "zone" if level and level.startswith("column ") else level
    lines = ["", "[geography]", f"levels = {toml_of([level])}"] if level else []
    sections, types = dict[str, Any](), list[dict[str, Any]]()
    notes, names, attributes, units = list[str](), list[str](), set[str](), set[str]()
    for paths, written, (office, recipe, zone, own) in _with_parts_joined(tables):
        notes += [f"{paths[0].name}: {recipe.note}"] if recipe.note else []
        if "counts" not in own:
            continue
        names.append(recipe.name)
        name = recipe.name + f" {names.count(recipe.name)}" * (names.count(recipe.name) > 1)
        keys = ({"zone": zone} if zone and zone != level else {}) | own
        lines += [
            "",
            f"# {office.name}",
            *section_lines("[[tables]]", {"name": name, "file": written if len(written) > 1 else written[0]} | keys),
        ]
        _merge(sections, recipe.sections)
        units.add(own["counts"])
        entries = entries_of(paths, keys, level, files)
        attributes |= set(entries.fields if entries else ())
        labels = entries.fields[TYPE].labels if entries and TYPE in entries.fields else recipe.sections.get("types", ())
        if labels and (not types or TYPE in (entries.fields if entries else ())):
            (types, age_rules), rules = _types_for(office, labels, notes), office.households
            _merge(sections, {"persons": {"impossible": age_rules}} if age_rules else {})
    sections.pop("types", None)
    if types:
        sections["households"] = (
            {"hold_open_size": True}
            | _for_roles(rules, {role for kind in types for role in kind["members"]})
            | {"types": types}
        )
    elif "age" in attributes:
        sections["households"] = {"preset": "ordinary"}
    if "households" in sections and ({"persons", "households"} <= units or sections.get("residents")):
        households = sections["households"]
        households["types"] = [*households.get("types", ()), _RESIDENTS]
        households["ages"] = households.get("ages", {}) | _ADULT_RESIDENTS
        notes.append("Persons for whom the households have no room are residents of care homes, halls and the like.")
    sections.pop("residents", None)
    if "sex" not in attributes or "age" not in attributes:
        _without_tests_of(sections, {"sex", "age"} - attributes)
    for name, section in sections.items():
        lines += ["", *section_lines(f"[{name}]", section)]
    return lines, list(dict.fromkeys(notes))


def _with_parts_joined(tables: list[tuple[Path, str, Followed]]) -> list[tuple[list[Path], list[str], Followed]]:
    joined: list[tuple[list[Path], list[str], Followed]] = []
    for path, written, followed in tables:
        earlier = next((own for own in joined if followed.recipe.joined and own[2].recipe is followed.recipe), None)
        if earlier is None:
            joined.append(([path], [written], followed))
        else:
            earlier[0].append(path)
            earlier[1].append(written)
    return joined


def _merge(into: dict[str, Any], more: dict[str, Any]) -> None:
    for key, value in more.items():
        if isinstance(value, dict):
            _merge(into.setdefault(key, {}), value)
        elif isinstance(value, list):
            into[key] = [*into.get(key, ()), *(item for item in value if item not in into.get(key, ()))]
        else:
            into[key] = value


def _for_roles(rules: dict[str, Any], roles: set[str]) -> dict[str, Any]:
    """An office's rules, without the roles that these types do not have."""
    kept = {}
    for key, section in rules.items():
        if key in ("ages", "women"):
            kept[key] = {role: value for role, value in section.items() if role in roles}
        else:
            own = {
                name: [role for role in value if role in roles] if isinstance(value, list) else value
                for name, value in section.items()
            }
            kept |= {key: own} if all(own.values()) else {}
    return kept


def _without_tests_of(sections: dict[str, Any], missing: set[str]) -> None:
    """A rule cannot test an attribute that no table has."""
    rules = sections.get("persons", {}).get("impossible", [])
    rules[:] = [rule for rule in rules if missing.isdisjoint(re.findall(r"\w+", rule))]


def _types_for(office: Office, labels: tuple[str, ...], notes: list[str]) -> tuple[list[dict[str, Any]], list[str]]:
    """The household types, and the `impossible` rules that their labels state."""
    types, rules = [], []
    leaves = [own for own in labels if not is_total(own) and not any(other.startswith(f"{own}:") for other in labels)]
    for label in leaves:
        found = next((own for own in office.compositions if re.fullmatch(own.label, label, re.IGNORECASE)), None)
        if found is None:
            notes.append(f"Nothing is known of the household type {listed([label])}. Give it under households.types.")
            continue
        types += [kind | {"attributes": {TYPE: label} | kind.get("attributes", {})} for kind in found.types]
        rules += [f"age < {found.youngest} and {TYPE} == {label!r}"] if found.youngest else []
    return types, rules
