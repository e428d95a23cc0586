"""The household rules of a draft, from what its office's labels mean."""

import re
from collections.abc import Collection
from typing import Any

from popsmith.model.errors import listed
from popsmith.read.offices.spec import Office
from popsmith.read.words import is_total

TYPE = "household_type"
_RESIDENTS = {"members": {"resident": 1}, "private": False}
_ADULT_RESIDENTS = {"resident": "15+"}


def households_section(
    office: Office, labels: Collection[str], has_ages: bool, has_residents: bool, notes: list[str]
) -> tuple[dict[str, Any], list[str]]:
    """The section, and the `impossible` rules that the labels of types state."""
    types, impossible = _types_for(office, labels, notes)
    section: dict[str, Any] = {"preset": "ordinary"} if has_ages and not types else {}
    if types:
        roles = {role for kind in types for role in kind["members"]}
        section = {"hold_open_size": True} | _for_roles(office.households, roles) | {"types": types}
    if section and has_residents:
        section["types"] = [*types, _RESIDENTS]
        section["ages"] = section.get("ages", {}) | _ADULT_RESIDENTS
        notes.append("Persons for whom the households have no room are residents of care homes, halls and the like.")
    return section, impossible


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


def _types_for(office: Office, labels: Collection[str], notes: list[str]) -> tuple[list[dict[str, Any]], list[str]]:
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
