"""Drafts the tables other than those of age, sex and size. Only one whose meaning is certain is fitted."""

import os
import re
from collections import defaultdict
from functools import cache

from popsmith.model.bands import Band, parse_band
from popsmith.model.population import SIZE
from popsmith.model.table import Unit
from popsmith.read.drafting.general.counts import Counts, Origin
from popsmith.read.drafting.general.evidence import Evidence
from popsmith.read.drafting.general.lexicon import plain
from popsmith.read.drafting.general.names import names_of
from popsmith.read.drafting.general.partitions import OLD_AGE
from popsmith.read.drafting.general.plan import Labels, Plan, PlannedTable
from popsmith.read.drafting.general.roles import BANDS, SEX, TOPIC
from popsmith.read.drafting.general.sums import adds_up
from popsmith.read.project.rules import with_preset
from popsmith.read.spec import HouseholdsSpec
from popsmith.read.words import describes_composition, describes_members, folded

_TOLERANCE, _MAX_TOPICS, _MAX_NAME_LENGTH = 0.03, 80, 24
_COUNTED = re.compile(r"\b(car|vehicle|bedroom|room|worker)s?\b|\b(child)")
ALL_HOUSEHOLDS = "total households"
"""The name given to the sum of a table of households that has no total."""

_TYPE = "household_type"


def add_topics(evidence: Evidence, plan: Plan) -> None:
    counts = evidence.counts
    by_origin: dict[Origin, list[int]] = defaultdict(list)
    for index in evidence.usable:
        by_origin[counts.series[index].origin].append(index)
    for origin, indices in by_origin.items():
        topics = sum(kind == TOPIC for _, kind in origin.dimensions)
        tables = _long_topics(evidence, plan, origin, indices) if topics else _wide_topics(evidence, plan, indices)
        for table in tables[:_MAX_TOPICS]:
            is_alone = len(tables) == 1 and (
                topics == 1
                or (not topics and plan.used.isdisjoint(set(indices) - {i for t in plan.totals.values() for i in t}))
            )
            _judge(evidence, plan, table, is_alone)
            plan.tables.append(table)


def _leaves(parts: list[int], subtotals: dict[int, list[int]]) -> list[int]:
    return [leaf for part in parts for leaf in (_leaves(subtotals[part], subtotals) if part in subtotals else [part])]


def _wide_topics(evidence: Evidence, plan: Plan, indices: list[int]) -> list[PlannedTable]:
    counts, taken = evidence.counts, {index for table in plan.tables for index in table.cells}
    sums = sorted((found for found in evidence.sums if found.total in set(indices)), key=lambda found: len(found.parts))
    subtotals = {total: parts for total, parts in sums if min(abs(total - parts[0]), abs(total - parts[-1])) == 1}
    groups = [_leaves(parts, subtotals) for _, parts in sums]
    groups += [
        [counts.series.index(part) for part in counts.series[i].parts]
        for i in indices
        if counts.series[i].text == ALL_HOUSEHOLDS
    ]
    tables = []
    for cells in sorted(groups, key=lambda cells: (-round(counts.sums[cells].sum(), -1), -len(cells))):
        is_by_age_or_sex = all(counts.names[index].has("age") or not evidence.specific_words(index) for index in cells)
        is_by_age_or_sex |= len(cells) == 2 and all(counts.names[index].sex for index in cells)
        if set(cells) <= set(indices) and taken.isdisjoint(cells) and not is_by_age_or_sex:
            taken.update(cells)
            name, labels = _name_and_labels(counts, cells)
            tables.append(
                PlannedTable("persons", {index: {name: label} for index, label in zip(cells, labels, strict=True)})
            )
    return sorted(tables, key=lambda table: min(table.cells))


def _name_and_labels(counts: Counts, cells: list[int]) -> tuple[str, list[str]]:
    texts = [counts.series[index].text for index in cells]
    prefix, suffix, labels = without_affixes(texts)
    labels = labels if all(labels) and len(set(labels)) == len(labels) else [counts.series[i].label for i in cells]
    if len(_ordinary_types() & set(map(folded, labels))) > max(2, len(labels) / 2):
        return _TYPE, labels
    if counted := _COUNTED.search(folded(texts[-1])):
        labels = texts if all(map(parse_band, texts)) else labels
        return f"{counted[1]}s" if counted[1] else "children", labels
    file_name = re.split(r"(?i)[_ -]by[_ -]", counts.series[cells[0]].origin.block.path.stem)[-1]
    is_only_topic = sum(series.origin is counts.series[cells[0]].origin for series in counts.series) < len(cells) + 3
    return attribute_name(prefix) or attribute_name(file_name if is_only_topic else "") or "topic", labels


def without_affixes(texts: list[str]) -> tuple[str, str, list[str]]:
    """Returns the whole words with which all texts begin and end, and what lies between."""
    prefix = re.sub(r"[^\W_]*$", "", os.path.commonprefix(texts))
    suffix = re.sub(r"^[^\W_]*", "", os.path.commonprefix([text[len(prefix) :][::-1] for text in texts])[::-1])
    return prefix, suffix, [text[len(prefix) : len(text) - len(suffix)].strip() for text in texts]


def attribute_name(title: str) -> str:
    if len(title) <= _MAX_NAME_LENGTH and title.isidentifier() and not title.endswith("_"):
        return title
    name = re.sub(r"[\W_]+", "_", plain(title)).strip("_")
    return name if len(name) <= _MAX_NAME_LENGTH else name[: _MAX_NAME_LENGTH + 1].rpartition("_")[0]


@cache
def _ordinary_types() -> set[str]:
    types = with_preset(HouseholdsSpec(preset="ordinary")).types
    return {label for household_type in types for label in household_type.attributes[_TYPE]}


def _long_topics(evidence: Evidence, plan: Plan, origin: Origin, indices: list[int]) -> list[PlannedTable]:
    """Returns a table for each topic among the dimensions, crossed with any ages, sexes and sizes there."""
    counts, tables = evidence.counts, []
    columns = [counts.series[index].column for index in indices if counts.series[index].column is not None]
    for position, (key, kind) in enumerate(origin.dimensions):
        if kind != TOPIC:
            continue
        name = attribute_name(key.title) or "topic"
        if len(_ordinary_types() & set(map(folded, key.values.labels))) > max(2, len(key.values.labels) / 2):
            name = _TYPE
        cells = {}
        for index in indices:
            series = counts.series[index]
            labels = (
                _crossed_labels(counts, index, position)
                if series.texts[position:][:1] not in (("",), ("total",))
                else None
            )
            if (
                labels is not None
                and len(series.texts) > position + 1
                and (counts.names[index].sex or series.column in (None, *columns[:1]))
            ):
                cells[index] = labels | {name: series.labels[position]}
        finest = max(map(len, cells.values()), default=0)
        cells = {index: labels for index, labels in cells.items() if len(labels) == finest}
        if len({labels[name] for labels in cells.values()}) > 1:
            tables.append(PlannedTable("persons", cells))
    return tables


def _crossed_labels(counts: Counts, index: int, topic: int) -> Labels | None:
    """Returns a series' age, sex and size, or None if it is also a category of another topic or cannot be read."""
    series, labels = counts.series[index], Labels()
    for position, (key, kind) in enumerate(series.origin.dimensions):
        text = series.texts[position] if position < len(series.texts) else ""
        if position == topic or text in ("", "total"):
            continue
        band = parse_band(text) if kind == BANDS else None
        if band is not None:
            is_size = (
                "size" in series.context[0] and not counts.names[index].has("age") and "age" not in series.context[0]
            )
            labels[SIZE if is_size else "age"] = Band(max(band.low, int(is_size)), band.high)
        elif kind != SEX or not names_of([text, *key.values.labels])[0].sex:
            return None
    return labels | ({"sex": sex} if (sex := counts.names[index].sex) else {})


def _judge(evidence: Evidence, plan: Plan, table: PlannedTable, is_alone: bool) -> None:
    """Sets a table's unit, and the reason why it is not fitted, if it has one."""
    counts, cells = evidence.counts, list(table.cells)
    shares = {unit: counts.ratio(cells, total) for unit, total in plan.totals.items()}
    matches = [unit for unit, share in shares.items() if abs(share - 1) < _TOLERANCE]
    unit: Unit = matches[0] if matches else evidence.unit(cells[0]) or "persons"
    table.counts, name = unit, table.attributes[-1]
    labels = [str(found[name]) for found in table.cells.values()]
    if unit == "persons" and "age" in table.attributes and is_alone and _set_universe(counts, plan, table):
        return
    if not matches:
        share = f"{shares[unit]:.0%} of the {unit}" if unit in shares else f"{counts.sums[cells].sum():,.0f}"
        table.reason = f"It adds up to {share}. Check 'counts', and say whom it counts with 'where'."
    elif unit == "persons":
        table.reason = "It is not by age, so children could get any label. Rule those out under persons.impossible."
    elif name != _TYPE and (describes_members(name) or any(map(describes_composition, labels))):
        table.reason = "Its labels describe the members. Say who they are, under [[households.types]] or [attributes]."
    elif not is_alone or (evidence.unit(cells[0]) != "households" and name != _TYPE):
        table.reason = "It counts all households, but its labels may depend on who lives in them. Check that first."


def _set_universe(counts: Counts, plan: Plan, table: PlannedTable) -> bool:
    """Limits a table to its own ages. Returns whether it then agrees with the table of all ages."""
    bands = sorted({band for labels in table.cells.values() if isinstance(band := labels["age"], Band)})
    span = Band(bands[0].low, bands[-1].high)
    all_ages = next((found for found in plan.fitted if "age" in found.attributes), None)
    if all_ages is None or any(one.overlaps(other) for one, other in zip(bands, bands[1:], strict=False)):
        return False
    same = [
        i for i, labels in all_ages.cells.items() if isinstance(band := labels["age"], Band) and span.overlaps(band)
    ]
    is_exact = all(span.holds(band) for i in same if isinstance(band := all_ages.cells[i]["age"], Band))
    share = counts.ratio(table.cells, same)
    tests = [f"age >= {span.low:.0f}"] * (span.low > 0) + [f"age <= {span.high:.0f}"] * (span.high < OLD_AGE)
    if not (
        abs(share - 1) < _TOLERANCE
        or adds_up(counts.total(same), counts.values[:, list(table.cells)], counts.rounding)
        or (not is_exact and 0.8 < share < 1)
    ):
        return False
    table.keys |= {"where": " and ".join(tests)} if tests else {}
    return True
