"""Drafts the household rules from what the office's labels of household types mean."""

import re
from collections.abc import Collection
from typing import Any

from popsmith.model.errors import listed
from popsmith.read.offices.spec import Office
from popsmith.read.words import is_total

TYPE = "household_type"
RESIDENTS_NOTE = "Persons for whom the households have no room are residents of care homes, halls and the like."
ASSUMED_HOUSEHOLDS_NOTE = (
    "No column was found to count households (name one with --households), so persons are put into households as "
    "Europeans of their age would be."
)
_RESIDENTS = {"members": {"resident": 1}, "private": False}
_ADULT_RESIDENTS = {"resident": "15+"}


def households_section(
    office: Office, labels: Collection[str], attributes: Collection[str] | None, has_residents: bool, notes: list[str]
) -> tuple[dict[str, Any], list[str]]:
    """Returns the [households] section, and the `impossible` rules that the labels of types imply.

    `attributes` are those of the tables, or None if no table counts persons.
    """
    types, impossible = _types_for(office, labels, notes)
    section: dict[str, Any] = {"preset": "ordinary"} if attributes is not None and not types else {}
    if types:
        roles = {role for household_type in types for role in household_type["members"]}
        section = {"hold_open_size": True} | _for_roles(office.households, roles) | {"types": types}
    if section and has_residents:
        section = with_residents(section, bool(types) or "age" in (attributes or ()))
        notes.append(RESIDENTS_NOTE)
    return section, impossible


def with_residents(section: dict[str, Any], has_ages: bool) -> dict[str, Any]:
    """Adds a type for persons outside private households to a [households] section."""
    ages = {"ages": section.get("ages", {}) | _ADULT_RESIDENTS} if has_ages else {}
    return section | {"types": [*section.get("types", ()), _RESIDENTS]} | ages


def _for_roles(rules: dict[str, Any], roles: set[str]) -> dict[str, Any]:
    """Returns an office's rules, restricted to the given roles."""
    kept = {}
    for key, section in rules.items():
        if key in ("ages", "women"):
            kept[key] = {role: value for role, value in section.items() if role in roles}
        else:
            restricted = {
                name: [role for role in value if role in roles] if isinstance(value, list) else value
                for name, value in section.items()
            }
            kept |= {key: restricted} if all(restricted.values()) else {}
    return kept


def _types_for(office: Office, labels: Collection[str], notes: list[str]) -> tuple[list[dict[str, Any]], list[str]]:
    """Returns the household types, and the `impossible` rules that their labels imply."""
    types, rules = [], []
    leaves = [
        label for label in labels if not is_total(label) and not any(other.startswith(f"{label}:") for other in labels)
    ]
    for label in leaves:
        found = next(
            (
                composition
                for composition in office.compositions
                if re.fullmatch(composition.label, label, re.IGNORECASE)
            ),
            None,
        )
        if found is None:
            notes.append(f"Nothing is known of the household type {listed([label])}. Give it under households.types.")
            continue
        types += [
            household_type | {"attributes": {TYPE: label} | household_type.get("attributes", {})}
            for household_type in found.types
        ]
        rules += [f"age < {found.youngest} and {TYPE} == {label!r}"] if found.youngest else []
    return types, rules
